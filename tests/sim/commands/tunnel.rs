//! `weir tunnel`, over loopback.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::process::{Child, ChildStderr, Stdio};
use std::thread;
use std::time::Duration;

use crate::workspace::{Workspace, assert_contains};

/// A read that takes this long fails the test, which would otherwise hang.
const READ_TIMEOUT: Duration = Duration::from_secs(30);

/// One end of a tunnel. Dropping it kills the process.
struct TunnelEnd {
    child: Child,
    messages: BufReader<ChildStderr>,
    address: SocketAddr,
}

impl TunnelEnd {
    fn start(flags: &str) -> Self {
        let workspace = Workspace::new();
        let mut command = workspace.shell(&format!("exec weir tunnel {flags}"));
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut messages = BufReader::new(child.stderr.take().unwrap());
        // The first line reads "listening on ADDRESS, via ..." or "serving on ADDRESS, to ...".
        let mut line = String::new();
        messages.read_line(&mut line).unwrap();
        let address = line.split([' ', ',']).nth(2).unwrap().parse().unwrap();
        Self {
            child,
            messages,
            address,
        }
    }

    fn next_message(&mut self) -> String {
        let mut line = String::new();
        self.messages.read_line(&mut line).unwrap();
        line
    }

    fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(READ_TIMEOUT)).unwrap();
        stream
    }
}

impl Drop for TunnelEnd {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Both ends of a tunnel, and the server behind it.
struct Tunnel {
    opening: TunnelEnd,
    serving: TunnelEnd,
    server: TcpListener,
}

impl Tunnel {
    fn start(host: &str, serving_flags: &str) -> Self {
        let server = TcpListener::bind(format!("{host}:0")).unwrap();
        let to = server.local_addr().unwrap();
        let serving = TunnelEnd::start(&format!("--serve {host}:0 --to {to} {serving_flags}"));
        let opening = TunnelEnd::start(&format!("--listen {host}:0 --via {}", serving.address));
        Self {
            opening,
            serving,
            server,
        }
    }

    fn accept(&self) -> TcpStream {
        let (stream, _) = self.server.accept().unwrap();
        stream.set_read_timeout(Some(READ_TIMEOUT)).unwrap();
        stream
    }
}

#[track_caller]
fn assert_is_reset(mut stream: TcpStream) {
    let error = stream.read_to_end(&mut Vec::new()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::ConnectionReset);
}

#[test]
fn a_request_and_a_response_after_its_end_arrive_whole_over_both_ip_versions() {
    let request: Vec<u8> = (0..750_000_u32).flat_map(u32::to_be_bytes).collect();
    for host in ["127.0.0.1", "[::1]"] {
        let tunnel = Tunnel::start(host, "--cc yeah --rc3");
        let mut client = tunnel.opening.connect();
        let mut server = tunnel.accept();
        let echo = thread::spawn(move || {
            let mut bytes = Vec::new();
            server.read_to_end(&mut bytes).unwrap();
            server.write_all(&bytes).unwrap();
        });
        client.write_all(&request).unwrap();
        client.shutdown(Shutdown::Write).unwrap();
        let mut response = Vec::new();
        client.read_to_end(&mut response).unwrap();
        assert!(response == request);
        echo.join().unwrap();
    }
}

#[test]
fn a_reset_reaches_the_other_program_as_a_reset() {
    let tunnel = Tunnel::start("127.0.0.1", "");
    let mut client = tunnel.opening.connect();
    let server = tunnel.accept();
    client.write_all(b"unread").unwrap();
    // Closing a socket that holds unread bytes resets its connection.
    server.peek(&mut [0]).unwrap();
    drop(server);
    assert_is_reset(client);
}

#[test]
fn killing_one_end_resets_both_programs() {
    let mut tunnel = Tunnel::start("127.0.0.1", "");
    let mut client = tunnel.opening.connect();
    let server = tunnel.accept();
    drop(tunnel.serving);
    assert_is_reset(server);
    client.write_all(b"anyone there?").unwrap();
    assert_is_reset(client);
    assert_contains(&tunnel.opening.next_message(), "nothing serves at");
}

#[test]
fn a_server_that_is_not_there_is_named_at_both_ends() {
    let mut tunnel = Tunnel::start("127.0.0.1", "");
    // A socket that is connected keeps its port from other tests, and accepts nothing.
    let holder = TcpStream::connect(tunnel.server.local_addr().unwrap()).unwrap();
    let to = holder.local_addr().unwrap();
    tunnel.serving = TunnelEnd::start(&format!("--serve 127.0.0.1:0 --to {to}"));
    let via = tunnel.serving.address;
    tunnel.opening = TunnelEnd::start(&format!("--listen 127.0.0.1:0 --via {via}"));
    assert_is_reset(tunnel.opening.connect());
    assert_contains(&tunnel.serving.next_message(), "start the server there");
    assert_contains(&tunnel.opening.next_message(), "refused it");
}

#[test]
fn connections_beyond_the_limit_are_reset() {
    let mut tunnel = Tunnel::start("127.0.0.1", "--max-connections 1");
    let mut first = tunnel.opening.connect();
    let mut server = tunnel.accept();
    assert_is_reset(tunnel.opening.connect());
    assert_contains(&tunnel.opening.next_message(), "--max-connections");
    first.write_all(b"!").unwrap();
    assert_eq!(server.read(&mut [0; 2]).unwrap(), 1);
}

#[test]
fn a_far_end_that_never_answers_resets_the_connection() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let via = silent.local_addr().unwrap();
    let mut opening = TunnelEnd::start(&format!("--listen 127.0.0.1:0 --via {via} --timeout 2s"));
    assert_is_reset(opening.connect());
    assert_contains(&opening.next_message(), "no answer from");
}

#[test]
fn a_busy_port_and_flags_that_do_not_go_together_are_refused() {
    let workspace = Workspace::new();
    let busy = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = busy.local_addr().unwrap();
    let refuse = |flags: String| workspace.refuse(&format!("weir tunnel {flags}"));
    assert_contains(
        &refuse(format!("--listen {port} --via {port}")),
        "choose another",
    );
    assert_contains(&refuse(format!("--listen {port}")), "--via");
    assert_contains(&refuse(format!("--serve {port} --via {port}")), "--via");
    assert_contains(
        &refuse(format!("--serve {port} --to {port} --cc xcp --rc3")),
        "slow start",
    );
}
