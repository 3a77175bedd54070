//! `weir box` as the gateway between two subnets.

use dataplane_tests::{Net, WeirBox, weir};

use crate::{assert_within, in_turn};

const CONFIG: &str = "ports:
  - {interface: p0, addresses: [198.18.1.1/24, 'fd01::1/64']}
  - {interface: p1, addresses: [198.18.2.1/24, 'fd02::1/64'], egress: {rate: 100mbit, delay: 5ms}}";

#[test]
fn ping_traceroute_mtu_discovery_tcp_and_xcp_work_over_both_ip_versions() {
    in_turn(&["ping", "traceroute", "iperf3"], || {
        let net = Net::new(2);
        for (host, subnet) in [(0, 1), (1, 2)] {
            let v4 = format!(
                "ip addr flush eth0 scope global; ip addr add 198.18.{subnet}.2/24 dev eth0; ip route add default via 198.18.{subnet}.1"
            );
            net.on(
                host,
                &format!(
                    "{v4} && ip addr add fd0{subnet}::2/64 dev eth0 nodad && ip route add default via fd0{subnet}::1"
                ),
            );
        }
        net.in_middle("ip link set p1 mtu 1400");
        // The far host fits its own packets to the port, and still invites larger ones.
        net.on(
            1,
            "ip route replace default via 198.18.2.1 mtu 1400 advmss 1460",
        );
        let weir_box = WeirBox::start(&net, CONFIG, "");
        let output = |line: String| net.on(0, &format!("{line} || true"));
        assert_eq!(
            net.ping(0, "-c 1 -M dont -s 1472 198.18.2.2").len(),
            1,
            "no fragments came through"
        );
        for (gateway, far, absent, socket) in [
            ("198.18.1.1", "198.18.2.2", "198.19.0.1", "198.18.2.2:9000"),
            ("fd01::1", "fd02::2", "fd03::1", "[fd02::2]:9000"),
        ] {
            assert!(
                [gateway, far]
                    .iter()
                    .all(|target| net.ping(0, &format!("-c 3 -i 0.1 -w 4 {target}")).len() >= 3)
            );
            let hops = output(format!("traceroute -n -q 1 -m 4 {far}"));
            assert_eq!(
                hops.lines()
                    .skip(1)
                    .filter_map(|line| line.split_whitespace().nth(1))
                    .collect::<Vec<_>>(),
                [gateway, far]
            );
            assert!(
                output(format!("ping -n -c 1 -W 1 {absent}"))
                    .to_lowercase()
                    .contains("unreachable")
            );

            assert_within(
                "Mbit/s",
                net.iperf(&format!("-c {far} -t 1 -O 1")) / 1e6,
                70.0..100.0,
            );
            assert!(output(format!("ip route get {far}")).contains("mtu 1400"));
            let receiver = Net::start(
                &net.hosts[1],
                &mut weir("recv --listen [::]:9000 --out /dev/null"),
            );
            Net::start(
                &net.hosts[0],
                &mut weir(&format!("send {socket} --time 1s --cc xcp")),
            )
            .finish();
            receiver.finish();
        }
        assert_within(
            "XCP's megabytes",
            weir_box
                .metrics()
                .sum("link_sent_bytes_total", &["\"xcp\""])
                / 1e6,
            12.0..30.0,
        );
    });
}
