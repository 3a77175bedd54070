//! Tests `burst` against Linux's `tbf`, and `police` against its formula.

use std::net::{SocketAddr, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use dataplane_tests::{
    Host, Net, WeirBox, assert_timing, fail_timing, lab, median, run_alone_needing, sleep,
};
use weir::sys::{UdpPort, Waker};
use weir::units::Span;

/// Each train has this many full packets, of which the bucket holds a fifth.
const TRAIN_PACKETS: usize = 500;
const PAYLOAD_BYTES: usize = 1472;
/// By this packet of a train, the bucket is empty.
const FIRST_STEADY_PACKET: usize = 150;
const TRAINS: usize = 3;
/// The bucket fills in 0.12 s.
const SECONDS_TO_REFILL: f64 = 0.2;

/// How a train of packets came out of a token bucket.
struct Train {
    /// From the first packet's sending to the last one's arrival.
    seconds: f64,
    /// Once the bucket was empty.
    packets_per_second: f64,
}

/// Sends a train from a host to its partner as fast as it can.
fn send_train(net: &Net, from: Host) -> Train {
    let to = from.partner();
    let address: SocketAddr = format!("{}:9000", to.ipv4()).parse().unwrap();
    let receiver = net
        .namespace(to)
        .run_inside(|| UdpPort::bind(address))
        .unwrap();
    let sender = net
        .namespace(from)
        .run_inside(|| UdpSocket::bind("0.0.0.0:0"))
        .unwrap();
    let waker = Waker::new().unwrap();

    let start = Instant::now();
    let sending = thread::spawn(move || {
        for _ in 0..TRAIN_PACKETS {
            sender.send_to(&[0; PAYLOAD_BYTES], address).unwrap();
        }
    });
    let mut arrivals = Vec::new();
    let mut buffer = vec![0; 1 << 16];
    while arrivals.len() < TRAIN_PACKETS {
        if start.elapsed() > Duration::from_secs(3) {
            fail_timing(format!("only {} packets arrived", arrivals.len()));
        }
        waker.wait_with(&receiver, Span::millis(100));
        while let Some(batch) = receiver.receive(&mut buffer).unwrap() {
            let arrived = arrivals.len() + batch.length / PAYLOAD_BYTES;
            arrivals.resize(arrived, start.elapsed().as_secs_f64());
        }
    }
    sending.join().unwrap();

    let steady = &arrivals[FIRST_STEADY_PACKET..];
    let seconds = arrivals[TRAIN_PACKETS - 1];
    Train {
        seconds,
        packets_per_second: (steady.len() - 1) as f64 / (seconds - steady[0]),
    }
}

#[test]
fn a_burst_takes_as_long_as_under_tbf_and_the_rate_after_it_is_the_same() {
    run_alone_needing(&["tc"], || {
        // The box joins hosts 0 and 1, and Linux's bridge joins hosts 2 and 3.
        let net = Net::new(4);
        let _weir_box = WeirBox::start(
            &net,
            "ports:
  - {interface: p0}
  - {interface: p1, egress: {rate: 10mbit, burst: 150kB, overhead: 14, buffer: 1MB}}",
        );
        net.in_middle(
            "ip link add br0 type bridge && ip link set p2 master br0 \
             && ip link set p3 master br0 && ip link set br0 up \
             && tc qdisc add dev p3 root tbf rate 10mbit burst 150000 limit 1000000",
        );
        for from in net.first_of_each_pair() {
            net.ping(from, &format!("-c 1 {}", from.partner().ipv4()));
        }

        let mut time_ratios = Vec::new();
        let mut rate_ratios = Vec::new();
        for _ in 0..TRAINS {
            sleep(SECONDS_TO_REFILL);
            let ours = send_train(&net, Host(0));
            let linuxs = send_train(&net, Host(2));
            time_ratios.push(ours.seconds / linuxs.seconds);
            rate_ratios.push(ours.packets_per_second / linuxs.packets_per_second);
        }
        // Without the bucket, a train would take a quarter longer.
        assert_timing("time against tbf's", median(time_ratios), 0.97..1.03);
        assert_timing("rate against tbf's", median(rate_ratios), 0.97..1.03);
    });
}

#[test]
fn a_policer_passes_its_rate_times_the_time_and_its_burst() {
    run_alone_needing(&[], || {
        let scenario = "
duration: 2s
links: [{police: {rate: 8mbit, burst: 500kB}}]
flows: [{cc: none, rate: 24mbit}]";
        let summary = lab(scenario, "").summary;
        let link = &summary["links"][0];
        assert!(link["drops"]["policer"].as_f64().unwrap() > 0.0);
        assert_eq!(link["queue_delay_ms"]["max"], 0.0);
        // Over 2 s, the burst adds 2 Mbit/s.
        let mbps = link["throughput_bps"].as_f64().unwrap() / 1e6;
        assert_timing("Mbit/s", mbps, 9.9..10.1);
    });
}
