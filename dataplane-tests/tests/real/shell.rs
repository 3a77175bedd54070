//! `weir shell`.

use dataplane_tests::{Process, TCP_EFFICIENCY, iperf_rate, median, ping_times, weir};

use crate::{assert_within, in_turn};

#[test]
fn a_command_sees_the_link_and_its_status_is_passed_on() {
    in_turn(&["iperf3", "ping"], || {
        let run = |server: &str, line: &str| {
            Process::start(
                weir("shell --rate 20mbit --rtt 40ms --buffer 2bdp --server")
                    .args([server, "--", "sh", "-c", line]),
            )
        };
        let log = run(
            "iperf3 -s > /dev/null",
            "ping -n -c 5 -i 0.1 $WEIR_PEER6; iperf3 -J -C cubic -R -t 2 -O 1 -c $WEIR_PEER",
        )
        .finish();
        assert_within("RTT", median(ping_times(&log)), 40.0..43.0);
        assert_within(
            "of the allowed goodput",
            iperf_rate(&log) / 20e6 / TCP_EFFICIENCY,
            0.85..1.1,
        );
        for (arguments, status) in [
            ("-- false", 1),
            ("-- no-such-program", 127),
            ("--rate 20 -- true", 2),
            ("--server false -- true", 1),
        ] {
            assert_eq!(
                Process::start(&mut weir(&format!("shell {arguments}")))
                    .wait()
                    .code(),
                Some(status),
                "{arguments}"
            );
        }
        assert_eq!(
            Process::start(weir("shell -- sh -c").arg("kill -TERM $$"))
                .wait()
                .code(),
            Some(143)
        );
    });
}
