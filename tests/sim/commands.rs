//! The binary, as far as it needs no privilege. Traffic stays on loopback.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::UdpSocket;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use tempfile::TempDir;
use weir::wire::datagram::{ConnectionId, Data, Datagram, Message};

const SHORT: &str = "{duration: 2s, links: [{rate: 9mbit, loss: 0.5%}], flows: [{cc: xcp, rtt: 9ms}, {cc: cubic, rtt: 9ms, size: 9kB, arrivals: 20/s}]}";

struct Workspace(TempDir);

impl Workspace {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("s.yaml"), SHORT).unwrap();
        Self(folder)
    }

    /// A shell line in which `weir` is the binary under test.
    fn command(&self, line: &str) -> Command {
        let folder = Path::new(env!("CARGO_BIN_EXE_weir"))
            .parent()
            .unwrap()
            .display();
        let mut command = Command::new("sh");
        command
            .args(["-c", line])
            .env("PATH", format!("{folder}:/usr/bin:/bin"))
            .current_dir(&self.0);
        command
    }

    /// Returns both outputs.
    #[track_caller]
    fn run(&self, line: &str, status: i32) -> String {
        let output = self.command(line).output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(output.status.code(), Some(status), "{line}: {text}");
        text
    }

    fn read(&self, path: &str) -> String {
        fs::read_to_string(self.0.path().join(path)).unwrap()
    }

    /// `line` ends in a `weir recv` without its address.
    fn listen(&self, line: &str, host: &str) -> Listener {
        let mut child = self
            .command(&format!("{line} --listen {host}:0"))
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut said = String::new();
        BufReader::new(child.stderr.as_mut().unwrap())
            .read_line(&mut said)
            .unwrap();
        Listener {
            address: said.trim().rsplit(' ').next().unwrap().to_owned(),
            child,
        }
    }
}

struct Listener {
    child: Child,
    address: String,
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

#[test]
fn a_seed_or_the_resolved_file_gives_the_same_bytes_again() {
    let work = Workspace::new();
    work.run(
        "weir sim s.yaml --seed 7 --out a && weir sim s.yaml --seed 7 --out b && weir sim a/scenario.yaml --out c",
        0,
    );
    assert_eq!(work.run("diff -r a b && diff -r a c", 0), "");
    assert_eq!(
        work.run("weir sim s.yaml --seed 7 --json", 0),
        work.read("a/summary.json")
    );
    assert_ne!(
        work.run("weir sim s.yaml --seed 8 --json | grep -v seed", 0),
        work.run("grep -v seed a/summary.json", 0)
    );
}

#[test]
fn results_are_never_overwritten_unasked_or_left_half_written() {
    let work = Workspace::new();
    work.run("weir sim s.yaml --out a", 0);
    assert!(work.run("weir sim s.yaml --out a", 2).contains("--force"));
    work.run("weir sim s.yaml --out a --force", 0);
    assert!(
        work.run("weir sim a/scenario.yaml --out a --force", 2)
            .contains("overwrite this file")
    );
    let said = work.run("ulimit -f 8; weir sim s.yaml --out full", 1);
    assert!(
        said.contains("utilization") && said.contains("free some space"),
        "{said}"
    );
    assert_eq!(work.run("ls -A full", 0), "scenario.yaml\n");
}

#[test]
fn a_stopped_simulation_writes_partial_results() {
    let work = Workspace::new();
    assert!(
        work.run(
            "timeout --preserve-status -s INT 1 weir sim s.yaml --set duration=99h --set links.0.rate=9gbit --out a",
            1
        )
        .contains("partial")
    );
    assert!(work.read("a/summary.json").contains("\"partial\": true"));
}

#[test]
fn a_sweep_resumes_and_its_shards_merge_into_the_same_table() {
    let (work, sweep) = (
        Workspace::new(),
        "weir sweep s.yaml --vary links.0.rate=5mbit,9mbit --vary 'flows.*.rtt=5ms,9ms' --seeds 3",
    );
    assert!(
        work.run(&format!("{sweep} --out whole"), 0)
            .contains("12 of 12")
    );
    assert!(
        work.run(
            &format!("rm whole/runs/0002-seed3/summary.json; {sweep} --out whole"),
            0
        )
        .contains("1 of 12")
    );
    assert!(
        work.run(
            &format!("{sweep} --shard 1/2 --out a; {sweep} --shard 2/2 --out b"),
            0
        )
        .contains("runs are missing")
    );
    assert!(
        !work
            .run("weir report a b --out merged", 0)
            .contains("missing")
    );
    assert_eq!(work.read("merged/sweep.csv"), work.read("whole/sweep.csv"));
    assert!(
        work.read("whole/sweep.csv")
            .lines()
            .nth(4)
            .unwrap()
            .starts_with("9mbit,9ms,3,0,")
    );
    assert!(
        work.run(&format!("{sweep} --set duration=3s --out whole"), 2)
            .contains("something else")
    );
    assert!(
        work.run(
            &format!("{} --out whole", sweep.replace("--seeds 3", "")),
            0
        )
        .contains("0 of 12")
    );
    assert!(
        work.run("rm -r whole/runs; weir report whole", 2)
            .contains("no finished run")
    );
}

#[test]
fn a_sweep_knows_a_trace_by_what_it_holds() {
    let work = Workspace::new();
    let with =
        |trace: &str| format!("weir sweep s.yaml --out out --set 'links.0={{trace: {trace}}}'");
    work.run(&format!("echo 1 > a; echo 1 > b; {}", with("a")), 0);
    assert!(work.run(&with("b"), 0).contains("0 of 1"));
    assert!(
        work.run(&format!("echo 2 > a; {}", with("a")), 2)
            .contains("something else")
    );
}

#[test]
fn a_groups_goodput_leaves_out_the_gaps_between_its_flows() {
    let flows = "flows=[{cc: reno, rtt: 9ms, size: 9kB, count: 2, stagger: 1s}]";
    let summary = crate::run::simulate(SHORT, &format!("links.0.loss=0; {flows}")).summary;
    assert_eq!(
        summary.groups[0].goodput_bps,
        Some(summary.flows[0].goodput_bps)
    );
}

#[test]
fn stored_results_of_format_1_open_and_compare() {
    let (work, stored) = (
        Workspace::new(),
        concat!(env!("CARGO_MANIFEST_DIR"), "/tests/format-1"),
    );
    assert!(
        work.run(&format!("cp -r {stored}/run old && weir report old"), 0)
            .contains("xcp/0")
    );
    assert!(
        work.read("old/report.html")
            .contains("Completion time by size")
    );
    assert!(
        work.run(
            "weir sim old/scenario.yaml --out new && weir report old new --out both",
            0
        )
        .contains("both/report.html")
    );
    assert!(
        !work
            .run(&format!("weir report {stored}/sweep --out sweep"), 0)
            .contains("missing")
    );
}

#[test]
fn a_pipe_arrives_whole_over_both_ip_versions_even_if_empty() {
    let work = Workspace::new();
    for (host, source) in [
        ("127.0.0.1", "seq 900000"),
        ("[::1]", "(echo a; sleep 1.2; echo b)"),
        ("127.0.0.1", "true"),
    ] {
        let mut listener = work.listen("exec > out; exec weir recv", host);
        work.run(
            &format!(
                "{source} | tee in | weir send {} - --cc YeAH --rc3 && cmp in out",
                listener.address
            ),
            0,
        );
        assert!(listener.child.wait().unwrap().success());
    }
}

#[test]
fn a_full_disk_or_a_dead_peer_is_an_error_and_leaves_no_file() {
    let work = Workspace::new();
    let mut full = work.listen("ulimit -f 100; exec weir recv --out out", "127.0.0.1");
    assert!(
        work.run(&format!("seq 900000 | weir send {} -", full.address), 1)
            .contains("could not store")
    );
    let mut forsaken = work.listen("exec weir recv --out out --timeout 2s", "127.0.0.1");
    work.run(
        &format!(
            "(seq 9999; sleep 2) | timeout -s KILL 1 weir send {} -; true",
            forsaken.address
        ),
        0,
    );
    assert_eq!(
        [&mut full, &mut forsaken].map(|listener| listener.child.wait().unwrap().code()),
        [Some(1); 2]
    );
    assert_eq!(work.run("ls -A", 0), "s.yaml\n");
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    assert!(
        work.run(
            &format!(
                "weir send {} s.yaml --timeout 2s",
                silent.local_addr().unwrap()
            ),
            1
        )
        .contains("no answer")
    );
}

#[test]
fn a_listener_amplifies_nothing_and_keeps_nothing_for_strangers() {
    let work = Workspace::new();
    let listener = work.listen("exec weir recv --keep --out out", "127.0.0.1");
    let stranger = UdpSocket::bind("127.0.0.1:0").unwrap();
    stranger
        .connect(&listener.address)
        .and(stranger.set_read_timeout(Some(Duration::from_secs(5))))
        .unwrap();
    for id in (0..5000).map(ConnectionId) {
        let mut hello = Vec::new();
        for message in [
            Message::Data(Data {
                number: 0,
                offset: 0,
                length: 0,
                level: 0,
                last: true,
            }),
            Message::Hello { attempt: 0 },
        ] {
            hello.clear();
            Datagram {
                id,
                xcp: None,
                message,
            }
            .write_header(&mut hello);
            stranger
                .send(&hello[..hello.len() - 1])
                .and(stranger.send(&hello))
                .unwrap();
        }
        let mut answer = [0; 999];
        let length = stranger.recv(&mut answer).unwrap();
        let (welcome, _) = Datagram::parse(&answer[..length]).unwrap();
        assert!(
            length <= hello.len()
                && welcome.id == id
                && matches!(welcome.message, Message::Welcome { .. })
        );
    }
    assert!(!work.0.path().join("out").exists());
    work.run(
        &format!(
            "for n in 1 2; do echo $n | weir send {} - && grep $n out || exit; done",
            listener.address
        ),
        0,
    );
}

#[test]
fn a_thread_that_dies_takes_the_process_down_loudly() {
    if std::env::var_os("WEIR_TEST_DIE").is_some() {
        weir::cli::exit_on_any_panic();
        let _ = std::thread::spawn(|| panic!("on purpose")).join();
        return std::io::stdout().write_all(b"survived").unwrap();
    }
    let own = std::env::current_exe().unwrap();
    let said = Workspace::new().run(
        &format!("WEIR_TEST_DIE=1 {own:?} a_thread_that_dies --nocapture"),
        1,
    );
    assert!(
        said.contains("a thread of weir died") && !said.contains("survived"),
        "{said}"
    );
}

#[test]
fn the_schema_and_the_completions_know_the_keys_and_flags() {
    let work = Workspace::new();
    let schema: serde_json::Value = work.run("weir schema", 0).parse().unwrap();
    assert!(
        ["FlowSpec/properties/rtt", "CubicParams/properties/hystart"]
            .iter()
            .all(|key| schema.pointer(&format!("/definitions/{key}")).is_some())
    );
    assert!(
        work.run("weir schema box", 0).contains("egress")
            && work.run("weir completions bash", 0).contains("--forever")
    );
}
