//! The `trace` target: Mahimahi trace files, which list the times at which a link may send.

use weir::config;
use weir::link::Trace;
use weir::units::Span;

/// The shortest time that weir can tell from zero.
const NANOSECOND: Span = Span(1);

/// Returns a trace with a repeated time, a comment, a CRLF and a time near the end of the range.
pub fn samples() -> Vec<Vec<u8>> {
    vec![b"0\n3\n3\n# pause\n17\r\n4000000000\n".to_vec()]
}

/// Checks that the two views of a trace agree: the time of its nth chance to send, and the number
/// of chances before a time.
pub fn check(bytes: &[u8]) {
    let Ok(text) = config::decode(bytes) else {
        return;
    };
    let Ok(trace) = Trace::parse(&text) else {
        return;
    };
    for chance in [0, 1, 7, 999] {
        let time = trace.time_of(chance);
        assert!(trace.count_before(time) <= chance);
        assert!(trace.count_before(time + NANOSECOND) > chance);
    }
}
