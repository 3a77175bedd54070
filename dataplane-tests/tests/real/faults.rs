//! A box that is left running while things go wrong around it.

use std::io::Write;
use std::net::{TcpListener, TcpStream};

use dataplane_tests::{Metrics, Net, WeirBox, http_get, median, wait_until, weir};
use nix::sys::signal::Signal;
use weir::wire::{FlowKey, Mac, Macs, Offload, PartialChecksum, build};

use crate::{assert_within, in_turn};

#[test]
fn an_interface_may_go_down_vanish_or_change_its_mtu() {
    in_turn(&["ping"], || {
        let net = Net::new(3);
        let mut weir = WeirBox::with_egress(&net, "rate: 100mbit");
        let reaches = |arguments: &str| !net.ping(0, &format!("-c 1 {arguments}")).is_empty();
        for (fault, said) in [
            ("ip link set p2 down", "p2 is down"),
            ("ip link del p2", "p2 is gone"),
        ] {
            net.in_middle(fault);
            weir.process.wait_for(said);
            let (cpu, metrics) = (weir.process.cpu_seconds(), weir.metrics());
            assert!(
                reaches("198.18.0.2")
                    && metrics.sum("port_up", &[]) == 2.0
                    && weir.process.cpu_seconds() - cpu < 0.2
            );
            if said.ends_with("gone") {
                net.plug(2)
            } else {
                drop(net.in_middle("ip link set p2 up"))
            }
            wait_until("the host is back", || reaches("198.18.0.3"));
        }
        for host in [0, 2] {
            net.in_middle(&format!("ip link set p{host} mtu 9000"));
            net.on(host, "ip link set eth0 mtu 9000");
        }
        wait_until("jumbo frames pass", || reaches("-M do -s 8972 198.18.0.3"));
        weir.process.signal(Signal::SIGTERM);
        assert!(weir.process.wait().success());
    });
}

#[test]
fn an_offload_that_the_kernel_cannot_describe_leaves_no_port_deaf() {
    in_turn(&[], || {
        let net = Net::new(2);
        let mut tap = net.tap();
        let weir = WeirBox::start(&net, "ports: [{interface: tap}, {interface: p1}]", "");
        let key = FlowKey {
            protocol: build::UDP,
            source: ([198, 18, 0, 9], 9).into(),
            destination: ([198, 18, 0, 99], 9).into(),
        };
        let frame = |offload: Offload| {
            let mut frame = offload.to_bytes().to_vec();
            build::ip_headers(
                &mut frame,
                Macs {
                    destination: Mac([2, 0, 0, 0, 0, 7]),
                    source: Mac([2, 0, 0, 0, 0, 8]),
                },
                &key,
                0,
                1008,
            );
            frame.extend([0; 1008]);
            frame
        };
        const UDP_FRAGMENTATION: u8 = 3;
        tap.write_all(&frame(Offload {
            checksum: Some(PartialChecksum {
                start: 34,
                offset: 6,
            }),
            segmentation: UDP_FRAGMENTATION,
            segment_size: 400,
        }))
        .unwrap();
        wait_until("the port hears again", || {
            tap.write_all(&frame(Offload::default())).is_ok()
                && weir.metrics().sum("port_received_packets_total", &["tap"]) > 0.0
        });
        assert!(
            weir.metrics()
                .sum("fidelity_dropped_packets_total", &["receive"])
                > 0.0
        );
    });
}

#[test]
fn stalled_scrapers_delay_no_packet_and_no_capability_is_kept() {
    in_turn(&["ping"], || {
        let net = Net::new(2);
        let weir = WeirBox::with_egress(&net, "delay: 1ms");
        let _stalled: Vec<_> = (0..100)
            .map(|_| {
                net.middle
                    .visit(|| TcpStream::connect("127.0.0.1:9347"))
                    .unwrap()
            })
            .collect();
        assert_within(
            "RTT",
            median(net.ping(0, "-c 20 -i 0.02 198.18.0.2")),
            2.0..4.0,
        );
        wait_until("the stalled are let go", || {
            http_get(&net.middle, 9347, "/healthz").is_ok_and(|body| body == "ok\n")
        });
        for task in std::fs::read_dir(format!("/proc/{}/task", weir.process.id()))
            .unwrap()
            .flatten()
        {
            let status = std::fs::read_to_string(task.path().join("status")).unwrap_or_default();
            assert!(
                status.is_empty() || status.contains("CapPrm:\t0000000000000000"),
                "{status}"
            );
        }
    });
}

#[test]
fn a_million_sources_leave_memory_and_series_bounded() {
    in_turn(&["ping"], || {
        let net = Net::new(2);
        let weir = WeirBox::with_egress(&net, "rate: 10gbit, queue: fq_codel");
        net.blast(0, |sent| sent < 1_000_000, |index| index as u32);
        let Metrics(text) = weir.metrics();
        assert_within("peak MB", weir.process.megabytes("VmHWM"), ..64.0);
        assert_within(
            "flow series",
            text.matches("weir_flow_sent_bytes_total{").count() as f64,
            200.0..=202.0,
        );
        assert!(!net.ping(0, "-c 2 -i 0.1 198.18.0.2").is_empty());
    });
}

#[test]
fn what_stops_a_box_from_starting_is_named_with_its_remedy() {
    in_turn(&["setpriv"], || {
        let (net, folder) = (Net::new(2), tempfile::tempdir().unwrap());
        let _busy = net
            .middle
            .visit(|| TcpListener::bind("127.0.0.1:9347"))
            .unwrap();
        let mut unprivileged = std::process::Command::new("setpriv");
        unprivileged
            .args(["--bounding-set=-net_raw", "--inh-caps=-all"])
            .arg(weir("").get_program())
            .args(["box", "box.yaml"]);
        for (mut command, second, expected) in [
            (
                weir("box box.yaml"),
                "p11",
                "line 3: ports.1.interface: there is no interface `p11`; create it, or did you mean `p1`?",
            ),
            (weir("box box.yaml"), "lo", "not an Ethernet interface"),
            (
                weir("box box.yaml"),
                "p1",
                "choose another address with `metrics`",
            ),
            (unprivileged, "p1", "need CAP_NET_RAW; run as root"),
        ] {
            std::fs::write(
                folder.path().join("box.yaml"),
                format!("ports:\n- interface: p0\n- interface: {second}"),
            )
            .unwrap();
            let mut process = Net::start(&net.middle, command.current_dir(&folder));
            process.wait_for(expected);
            assert_eq!(process.wait().code(), Some(2));
        }
    });
}
