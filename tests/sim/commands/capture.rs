//! The hosts' captures in `weir sim`, compared with those of the link between them.

use std::fs::File;
use std::time::Duration;

use pcap_file::pcap::PcapReader;

use crate::workspace::Workspace;

/// Where a frame has the last byte of its IPv4 source address, and that byte for each host.
const SOURCE_HOST: usize = 14 + 15;
const SENDER: u8 = 1;
const RECEIVER: u8 = 2;

/// The times of the frames that one `host` sent, in a capture that must be in order of time.
fn times_from(workspace: &Workspace, capture: &str, host: u8) -> Vec<Duration> {
    let file = File::open(workspace.path(&format!("run/{capture}.pcap"))).unwrap();
    let mut reader = PcapReader::new(file).unwrap();
    let mut times = Vec::new();
    let mut latest = Duration::ZERO;
    while let Some(packet) = reader.next_packet() {
        let packet = packet.unwrap();
        assert!(packet.timestamp() >= latest, "{capture} goes back in time");
        latest = packet.timestamp();
        if packet.data()[SOURCE_HOST] == host {
            times.push(latest);
        }
    }
    times
}

#[test]
fn a_hosts_capture_has_all_that_it_sent_and_only_what_reached_it() {
    let workspace = Workspace::new();
    let scenario = "
duration: 2s
links: [{name: core, rate: 10mbit, delay: 5ms, buffer: 1MB, loss: {every: 20}}]
flows: [{name: one, cc: reno, size: 100kB}]";
    workspace.write("lossy.yaml", scenario);
    workspace.succeed("weir sim lossy.yaml --pcap --snaplen 64 --out run");

    let sent = times_from(&workspace, "one+sender", SENDER);
    let received = times_from(&workspace, "one+receiver", SENDER);
    assert_eq!(received, times_from(&workspace, "core", SENDER));
    assert!(sent.len() > 70);
    assert_eq!(received.len(), sent.len() - sent.len() / 20);
    assert_eq!(sent[0], Duration::ZERO);

    let answers = times_from(&workspace, "one+sender", RECEIVER);
    assert_eq!(answers, times_from(&workspace, "core+reverse", RECEIVER));
    assert_eq!(
        times_from(&workspace, "one+receiver", RECEIVER)[0],
        received[0]
    );
}
