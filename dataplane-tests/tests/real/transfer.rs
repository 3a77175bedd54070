//! `weir send` and `weir recv` through a box.

use std::fs;

use dataplane_tests::{Net, WeirBox, weir};
use weir::congestion::Algorithm;
use weir::random::mix;

use crate::in_turn;

#[test]
fn a_100_mb_file_arrives_identical_through_a_lossy_box_under_each_controller() {
    in_turn(&[], || {
        let (net, folder) = (Net::new(2), tempfile::tempdir().unwrap());
        let weir_box =
            WeirBox::with_egress(&net, "rate: 1gbit, delay: 200us, buffer: 5ms, loss: 0.2%");
        let contents: Vec<u8> = (0..12_500_000)
            .flat_map(|word| mix(word).to_le_bytes())
            .collect();
        fs::write(folder.path().join("in"), &contents).unwrap();
        for (cc, address) in Algorithm::NAMES
            .iter()
            .chain(&["reno --rc3"])
            .zip(["198.18.0.2:9000", "[fd00::2]:9000"].iter().cycle())
        {
            let mut receiver = Net::start(
                &net.hosts[1],
                weir(&format!("recv --listen {address} --out out")).current_dir(&folder),
            );
            receiver.wait_for("listening");
            print!(
                "{cc}: {}",
                Net::start(
                    &net.hosts[0],
                    weir(&format!("send {address} in --cc {cc}")).current_dir(&folder)
                )
                .finish()
            );
            assert!(
                fs::read(folder.path().join("out")).unwrap() == contents,
                "{cc}"
            );
            receiver.finish();
            fs::remove_file(folder.path().join("out")).unwrap();
        }
        assert!(
            weir_box
                .metrics()
                .sum("link_dropped_packets_total", &["\"loss\""])
                > 500.0
        );
    });
}
