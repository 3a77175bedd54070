//! Tests the files that `--pcap` writes, by reading them with tshark and weir's dissector.

use std::fs;

use dataplane_tests::{Process, command, lab, run_alone_needing, weir};
use tempfile::TempDir;

/// XCP, the kernel's TCP, RC3 and a ping over IPv6 to the group's other host. The buffer is so deep
/// that CoDel marks packets before it overflows.
const SCENARIO: &str = "
duration: 1s
workers: 2
links: [{name: core, rate: 30mbit, queue: codel, ecn: true, buffer: 9bdp}]
flows:
  - {cc: xcp, rtt: 9ms}
  - {cc: cubic, stack: kernel, ecn: true, rtt: 9ms}
  - {cc: reno, rc3: true, size: 99kB, rtt: 9ms}
  - {client: 'ping $WEIR_PEER6'}";

/// A display filter for frames that are malformed, too long, or have a checksum whose status is
/// not 1, "good", and for those that are out of order or acknowledge what the file lacks.
/// An ICMP error quotes only the start of a datagram, so the checksum of that
/// datagram cannot be verified.
const FAULTY_FRAMES: &str = "_ws.malformed || _ws.lua.error || frame.len > 1514 \
    || ip.checksum.status != 1 || tcp.checksum.status != 1 || icmp.checksum.status != 1 \
    || icmpv6.checksum.status != 1 || (udp.checksum.status != 1 && !icmp) \
    || frame.time_delta < 0 \
    || tcp.analysis.ack_lost_segment";

/// How many frames of `capture` match the display filter `filter`. The capture and the dissector
/// are in `folder`.
fn count_frames(folder: &TempDir, capture: &str, filter: &str) -> usize {
    let line = format!(
        "tshark -r {capture} -X lua_script:weir.lua -Y '{filter}' -T fields -e frame.number \
         -o ip.check_checksum:true -o tcp.check_checksum:true -o udp.check_checksum:true"
    );
    let log = Process::start(command(&line).current_dir(folder)).finish();
    // Besides the numbers of the frames, the log may hold tshark's warnings.
    log.lines()
        .filter(|line| line.parse::<u32>().is_ok())
        .count()
}

#[test]
fn tshark_finds_nothing_wrong_in_a_capture_and_shows_xcps_feedback() {
    run_alone_needing(&["tshark", "ping"], || {
        let folder = lab(SCENARIO, "--pcap").folder;
        let simulate =
            "demo xcp-rtt-fairness --sim --pcap --out sim --set duration=0.4s --set warmup=0s";
        Process::start(weir(simulate).current_dir(&folder)).finish();
        let dissector = include_str!("../../../contrib/weir.lua");
        fs::write(folder.path().join("weir.lua"), dissector).unwrap();

        // The lab's results are in `out`. Each direction of a link has a file. So has each host,
        // with both directions in it, under the name of its group, which by default is its `cc`.
        for capture in [
            "out/core.pcap",
            "out/core+reverse.pcap",
            "out/cubic+sender.pcap",
            "out/cubic+receiver.pcap",
            "out/reno+sender.pcap",
            "sim/core.pcap",
        ] {
            let faulty = count_frames(&folder, capture, FAULTY_FRAMES);
            assert_eq!(faulty, 0, "{capture} has faulty frames");
        }
        for (capture, filter) in [
            // The router has told a flow to slow down.
            ("out/core.pcap", "weir.xcp.delta < 0"),
            // The type 128 is an echo request (RFC 4443, section 4.1).
            ("out/core.pcap", "icmpv6.type == 128"),
            // RC3's first low priority has the codepoint 1. The link is too full to carry it.
            ("out/reno+sender.pcap", "udp && ip.dsfield.dscp == 1"),
            // The codepoint 3 is Congestion Experienced (RFC 3168, section 5).
            ("out/core.pcap", "tcp && ip.dsfield.ecn == 3"),
            // A receiver has passed a rise in rate back to its sender.
            ("out/core+reverse.pcap", "weir.xcp.reverse_feedback > 0"),
            // The demo has a flow with a round trip of 160 ms, and the field counts seconds.
            ("sim/core.pcap", "weir.xcp.rtt > 0.15"),
            // Only with both directions can tshark match an answer to its SYN.
            (
                "out/cubic+sender.pcap",
                "tcp.flags.syn == 1 && tcp.analysis.ack_rtt >= 0.009",
            ),
            (
                "out/cubic+receiver.pcap",
                "tcp.flags.syn == 1 && tcp.analysis.ack_rtt",
            ),
        ] {
            let matching = count_frames(&folder, capture, filter);
            assert!(matching > 0, "no frame of {capture} has {filter}");
        }
    });
}
