//! Experiments on real packets.

use std::fs;

use dataplane_tests::{Process, command, lab, median, ping_times, weir};
use serde_json::Value;

use crate::{assert_within, figure, in_turn};

const DUMBBELL: &str =
    "{duration: 8s, warmup: 4s, links: [{rate: 100mbit}], flows: [{cc: xcp, count: 4, rtt: 40ms}]}";

fn with_flows(flows: &str, arguments: &str) -> Value {
    lab(
        &DUMBBELL.replace("{cc: xcp, count: 4, rtt: 40ms}", flows),
        arguments,
    )
    .0
}

#[test]
fn xcp_shares_equally_over_unequal_round_trips() {
    in_turn(&[], || {
        let (summary, _) = lab(
            include_str!("../../../configs/xcp-rtt-fairness.yaml"),
            "--set duration=12s --set warmup=8s",
        );
        assert_within(
            "utilization",
            figure(&summary, "links/0/utilization"),
            0.9..,
        );
        assert_within("Jain's index", figure(&summary, "jain_index"), 0.98..);
        assert_within(
            "queue, ms",
            figure(&summary, "links/0/queue_delay_ms/mean"),
            ..10.0,
        );
    });
}

#[test]
fn the_demo_tells_its_story() {
    in_turn(&[], || {
        let (summary, _) = lab(include_str!("../../../configs/xcp-meets-tcp.yaml"), "");
        for (phase, of_fair_share) in [(1, 0.0..0.35), (2, 0.65..1.4), (3, 0.85..1.2)] {
            assert_within(
                "of XCP's fair share",
                figure(&summary, &format!("phases/{phase}/links/0/xcp_share")) * 1.5,
                of_fair_share,
            );
        }
    });
}

#[test]
fn the_weighted_limiter_holds_bbr_and_a_worse_service_flood_takes_nothing() {
    in_turn(&[], || {
        let flows = "{cc: xcp, count: 2, rtt: 20ms}, {cc: bbr, stack: kernel, count: 2, rtt: 20ms}, {cc: none, rate: 200mbit, dscp: 1}";
        let summary = with_flows(flows, "");
        (0..2).for_each(|group| {
            assert_within(
                "Mbit/s",
                figure(&summary, &format!("groups/{group}/throughput_bps")) / 1e6,
                42.0..58.0,
            )
        });
        assert_within(
            "XCP's RTT",
            figure(&summary, "groups/0/rtt_ms/mean"),
            20.0..27.0,
        );
        assert_within(
            "utilization",
            figure(&summary, "links/0/utilization"),
            0.97..,
        );
    });
}

#[test]
fn weirs_reno_and_cubic_do_as_the_kernels_under_periodic_loss() {
    in_turn(&[], || {
        let links = ["a", "b", "c", "d"]
            .map(|name| format!("{{name: {name}, rate: 100mbit, loss: {{every: 5000}}}}"));
        let flows = [
            ("a", "reno", "weir"),
            ("b", "reno", "kernel"),
            ("c", "cubic", "weir"),
            ("d", "cubic", "kernel"),
        ]
        .map(|(path, cc, stack)| format!("{{path: {path}, cc: {cc}, stack: {stack}, rtt: 40ms}}"));
        let (summary, _) = lab(
            &format!(
                "{{duration: 25s, warmup: 12s, links: [{}], flows: [{}]}}",
                links.join(","),
                flows.join(",")
            ),
            "",
        );
        let goodput = |group: usize| figure(&summary, &format!("groups/{group}/goodput_bps"));
        [0, 2].into_iter().for_each(|group| {
            assert_within(
                "weir over the kernel",
                goodput(group) / goodput(group + 1),
                0.7..1.4,
            )
        });
    });
}

#[test]
fn rc3_shortens_a_megabyte_and_the_kernels_finite_flows_are_timed_alike() {
    in_turn(&[], || {
        let text = format!(
            "{}  - {{cc: reno, stack: kernel, rtt: 40ms, size: 1MB, start: 100ms}}",
            include_str!("../../../configs/rc3-idle-path.yaml")
        );
        let (summary, _) = lab(
            &text,
            "--set duration=3.9s --set flows.0.count=4 --set flows.1.count=4",
        );
        let time = |group: usize| figure(&summary, &format!("groups/{group}/fct_ms/p50"));
        assert_within("time saved", 1.0 - time(1) / time(0), 0.6..0.85);
        assert_within("the kernel's, ms", time(2), 250.0..500.0);
    });
}

#[test]
fn the_kernels_tcp_sees_marks_and_fq_codel_spares_a_ping() {
    in_turn(&["ping"], || {
        let flows = "{cc: cubic, stack: kernel, count: 4, rtt: 40ms, ecn: true}, {name: probe, rtt: 40ms, start: 3s, client: 'ping -n -i 0.05 $WEIR_PEER6'}";
        let (summary, folder) = lab(
            &format!(
                "{{duration: 7s, warmup: 3s, links: [{{rate: 50mbit, queue: fq_codel, ecn: true}}], flows: [{flows}]}}"
            ),
            "",
        );
        assert!(
            figure(&summary, "links/0/ecn_marks") > 0.0
                && figure(&summary, "links/0/drops/aqm") == 0.0
        );
        assert_within(
            "queue, ms",
            figure(&summary, "links/0/queue_delay_ms/mean"),
            ..15.0,
        );
        assert_within(
            "ping, ms",
            median(ping_times(
                &fs::read_to_string(folder.path().join("out/probe.client.log")).unwrap(),
            )),
            40.0..43.0,
        );
    });
}

#[test]
fn jumbo_frames_and_traces_carry_their_rate_on_two_workers() {
    in_turn(&[], || {
        let trace = tempfile::NamedTempFile::new().unwrap();
        fs::write(&trace, "1\n1\n1\n1\n1\n9\n10\n10\n10\n10\n").unwrap();
        let text = format!(
            "{{duration: 3s, warmup: 1s, mtu: 9000, workers: 2, links: [{{trace: {:?}, buffer: 4bdp}}], flows: [{{cc: cubic, rtt: 20ms}}, {{cc: cubic, stack: kernel, rtt: 20ms}}]}}",
            trace.path()
        );
        let (summary, _) = lab(&text, "");
        assert_within(
            "Mbit/s",
            figure(&summary, "links/0/throughput_bps") / 1e6,
            11.0..12.2,
        );
        let packets = figure(&summary, "links/0/classes/tcp/packets");
        assert_within(
            "bytes a packet",
            figure(&summary, "links/0/throughput_bps") / 8.0 * figure(&summary, "measured_s")
                / packets,
            8000.0..9100.0,
        );
    });
}

/// Runs weir and `hogs` busy loops on one core.
fn strict_run(text: &str, hogs: usize) -> (Option<i32>, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("lab.yaml"), text).unwrap();
    let pin = if hogs > 0 {
        "taskset -c $(taskset -pc $$ | grep -o '[0-9]*$')"
    } else {
        ""
    };
    let _hogs: Vec<_> = (0..hogs)
        .map(|_| {
            Process::start(&mut command(&format!(
                "exec {pin} awk 'BEGIN {{ for (n = 0; n < 2e9; n++); }}'"
            )))
        })
        .collect();
    let line = format!(
        "exec {pin} {:?} lab lab.yaml --strict --set duration=3s --set warmup=1s",
        weir("").get_program()
    );
    let mut process = Process::start(command(&line).current_dir(&folder));
    (process.wait().code(), process.log())
}

#[test]
fn the_fidelity_check_passes_a_quiet_run_and_fails_an_impossible_or_crowded_one() {
    in_turn(&["taskset", "awk"], || {
        // The machine that runs the tests may itself be busy for a moment.
        assert!((0..4).any(|_| strict_run(DUMBBELL, 0).0 == Some(0)));
        let impossible =
            |flow: &str| format!("{{links: [{{rate: 400gbit}}], flows: [{{{flow}, rtt: 2ms}}]}}");
        for (text, hogs, cause) in [
            (impossible("cc: xcp, count: 4"), 0, "lower the rate"),
            (impossible("cc: cubic, stack: kernel"), 0, "lower the rate"),
            (impossible("cc: none, rate: 400gbit"), 0, "lower the rate"),
            (DUMBBELL.to_owned(), 1, "other programs"),
        ] {
            let (status, log) = strict_run(&text, hogs);
            println!("{log}");
            assert!(
                status == Some(3)
                    && log.starts_with("WARNING: The machine did not keep up")
                    && log.contains(cause)
            );
        }
    });
}

#[test]
fn tshark_finds_nothing_wrong_in_a_capture_and_shows_xcps_feedback() {
    in_turn(&["tshark", "ping"], || {
        let flows = "{cc: xcp, rtt: 9ms}, {cc: cubic, stack: kernel, ecn: true, rtt: 9ms}, {cc: reno, rc3: true, size: 99kB, rtt: 9ms}, {client: 'ping $WEIR_PEER6'}";
        let (_, folder) = lab(
            &format!(
                "{{duration: 1s, links: [{{name: core, rate: 30mbit, queue: codel, ecn: true, buffer: 9bdp}}], flows: [{flows}]}}"
            ),
            "--pcap",
        );
        Process::start(
            weir(
                "demo xcp-rtt-fairness --sim --pcap --out sim --set duration=0.4s --set warmup=0s",
            )
            .current_dir(&folder),
        )
        .finish();
        fs::write(
            folder.path().join("weir.lua"),
            include_str!("../../../contrib/weir.lua"),
        )
        .unwrap();
        let count = |file: &str, filter: &str| {
            let checks =
                "-o ip.check_checksum:true -o tcp.check_checksum:true -o udp.check_checksum:true";
            let line = format!(
                "tshark -r {file}.pcap -X lua_script:weir.lua {checks} -Y '{filter}' -T fields -e frame.number"
            );
            Process::start(command(&line).current_dir(&folder))
                .finish()
                .lines()
                .filter(|line| line.parse::<u32>().is_ok())
                .count()
        };
        // An ICMP error quotes only the start of a datagram, whose checksum cannot be verified.
        let bad = "_ws.malformed || _ws.lua.error || frame.len > 1514 || ip.checksum.status != 1 || tcp.checksum.status != 1 \
            || icmp.checksum.status != 1 || (udp.checksum.status != 1 && !icmp)";
        assert_eq!(
            ["out/core", "out/core+reverse", "sim/core"].map(|file| count(file, bad)),
            [0; 3]
        );
        assert!(
            count("out/core", "weir.xcp.delta < 0") > 0
                && count("out/core", "tcp && ip.dsfield.ecn == 3") > 0
        );
        assert!(
            count("out/core+reverse", "weir.xcp.reverse_feedback > 0") > 0
                && count("sim/core", "weir.xcp.rtt > 0.15") > 0
        );
    });
}
