//! The `cdf` target: files that hold the cumulative distribution of flow sizes.

use weir::config::cdf;
use weir::scenario::Sizes;
use weir::units::Bytes;

/// Returns a file of fractions, one of ns-2's form, and one from a spreadsheet.
pub fn samples() -> Vec<Vec<u8>> {
    vec![
        b"1234.5\n0 0\n1460 0.25 # a packet\r\n1460 0.5\n3e7 1\n".to_vec(),
        b"6 1 0.15\n13 1 0.2\n20000 1 1\n".to_vec(),
        b"size;share\n\"100\";12,5 %\n2000;100%\n".to_vec(),
    ]
}

/// Checks that an accepted file is a distribution: a higher draw never gives a smaller flow.
pub fn check(bytes: &[u8]) {
    let Ok(points) = cdf::parse(bytes) else {
        return;
    };
    assert_eq!(points.last().unwrap().share, 1.0);
    assert!(points.is_sorted_by_key(|point| point.share));
    let sizes = Sizes::Cdf {
        points: points.into(),
        unit: Bytes(1460),
    };
    let uniforms = [0.0, 0.1, 0.25, 0.5, 0.99, 1.0_f64.next_down()];
    let drawn = uniforms.map(|uniform| sizes.draw(uniform).unwrap());
    assert!(drawn.is_sorted() && drawn[0] >= Bytes(1));
}
