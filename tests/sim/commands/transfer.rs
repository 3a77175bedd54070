//! `weir send` and `weir recv`, over loopback.

use std::net::UdpSocket;
use std::time::Duration;

use weir::wire::datagram::{ConnectionId, Data, Datagram, Message};

use crate::listener::{IPV4_LOOPBACK, IPV6_LOOPBACK, Listener};
use crate::workspace::{Workspace, assert_contains};

#[test]
fn a_pipe_arrives_whole_over_both_ip_versions_even_if_empty() {
    let long_stream = "seq 900000";
    let stream_with_a_pause = "(echo a; sleep 1.2; echo b)";
    let empty_stream = "true";
    let workspace = Workspace::new();
    for (host, source) in [
        (IPV4_LOOPBACK, long_stream),
        (IPV6_LOOPBACK, stream_with_a_pause),
        (IPV4_LOOPBACK, empty_stream),
    ] {
        let mut listener = Listener::start(&workspace, "exec > out; exec weir recv", host);
        let send = format!("weir send {} - --cc YeAH --rc3", listener.address);
        workspace.succeed(&format!("{source} | tee in | {send} && cmp in out"));
        assert_eq!(listener.wait(), Some(0));
    }
}

#[test]
fn a_full_disk_is_an_error_at_both_ends_and_leaves_no_file() {
    let workspace = Workspace::new();
    // A limit on the size of a file stands in for a full disk.
    let recv = "ulimit -f 100; exec weir recv --out out";
    let mut listener = Listener::start(&workspace, recv, IPV4_LOOPBACK);
    let printed = workspace.fail(&format!("seq 900000 | weir send {} -", listener.address));
    assert_contains(&printed, "could not store");
    assert_eq!(listener.wait(), Some(1));
    assert_eq!(workspace.succeed("ls -A"), "short.yaml\n");
}

#[test]
fn a_sender_that_dies_is_an_error_and_leaves_no_file() {
    let workspace = Workspace::new();
    let recv = "exec weir recv --out out --timeout 2s";
    let mut listener = Listener::start(&workspace, recv, IPV4_LOOPBACK);
    let send = format!("timeout -s KILL 1 weir send {} -", listener.address);
    workspace.succeed(&format!("(seq 9999; sleep 2) | {send}; true"));
    assert_eq!(listener.wait(), Some(1));
    assert_eq!(workspace.succeed("ls -A"), "short.yaml\n");
}

#[test]
fn a_receiver_that_never_answers_is_an_error() {
    let silent = UdpSocket::bind((IPV4_LOOPBACK, 0)).unwrap();
    let address = silent.local_addr().unwrap();
    let printed = Workspace::new().fail(&format!("weir send {address} short.yaml --timeout 2s"));
    assert_contains(&printed, "no answer");
}

/// Sends a message without a payload twice: first one byte short, and then whole. Returns its
/// whole length.
fn send_cut_and_whole(socket: &UdpSocket, id: ConnectionId, message: Message) -> usize {
    let datagram = Datagram {
        id,
        xcp: None,
        message,
    };
    let mut bytes = Vec::new();
    datagram.write_header(&mut bytes);
    socket.send(&bytes[..bytes.len() - 1]).unwrap();
    socket.send(&bytes).unwrap()
}

/// A stranger is a peer that has not finished a handshake, so its address could be forged.
#[test]
fn a_listener_amplifies_nothing_and_keeps_nothing_for_strangers() {
    let workspace = Workspace::new();
    let listener = Listener::start(&workspace, "exec weir recv --keep --out out", IPV4_LOOPBACK);
    let stranger = UdpSocket::bind((IPV4_LOOPBACK, 0)).unwrap();
    stranger.connect(&listener.address).unwrap();
    let timeout = Duration::from_secs(5);
    stranger.set_read_timeout(Some(timeout)).unwrap();

    let whole_stream = Message::Data(Data {
        number: 0,
        offset: 0,
        length: 0,
        level: 0,
        last: true,
    });
    for id in (0..5000).map(ConnectionId) {
        send_cut_and_whole(&stranger, id, whole_stream);
        let hello_length = send_cut_and_whole(&stranger, id, Message::Hello { attempt: 0 });

        // Of those four datagrams, only the whole Hello gets an answer, and that is no longer.
        let mut buffer = [0; 1500];
        let answer_length = stranger.recv(&mut buffer).unwrap();
        assert!(answer_length <= hello_length);
        let (answer, _payload) = Datagram::parse(&buffer[..answer_length]).unwrap();
        assert_eq!(answer.id, id);
        assert!(matches!(answer.message, Message::Welcome { .. }));
    }
    assert!(!workspace.path("out").exists());

    // The listener is still free for real senders, one after another.
    for text in ["first", "second"] {
        workspace.succeed(&format!("echo {text} | weir send {} -", listener.address));
        assert_eq!(workspace.read("out"), format!("{text}\n"));
    }
}
