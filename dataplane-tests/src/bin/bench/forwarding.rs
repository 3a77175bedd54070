//! How fast and how exactly frames cross the box.

use std::time::Instant;

use dataplane_tests::{Net, TCP_EFFICIENCY, WeirBox, iperf_rate, median, ping_times, sleep};
use weir::sys::Ring;
use weir::units::Rate;
use weir::wire::Frame;

use crate::{peers, race, target};

fn through_weir<T>(
    hosts: usize,
    egress: &str,
    workers: usize,
    measure: impl FnOnce(&Net) -> T,
) -> T {
    let net = Net::new(hosts);
    let _box = WeirBox::start(
        &net,
        &format!("{}workers: {workers}", WeirBox::bridge(&net, egress)),
        "",
    );
    (0..hosts)
        .step_by(2)
        .for_each(|host| drop(net.ping(host, &format!("-c 1 198.18.0.{}", host + 2))));
    measure(&net)
}

pub fn unshaped() {
    let gbit = |net: &Net| net.iperf("-t 2") / 1e9;
    let rattan = |cores| {
        iperf_rate(&peers::rattan(
            cores,
            "",
            "iperf3 -J -C cubic -t 2 -c $RATTAN_BASE",
        )) / 1e9
    };
    let [bridge, weir, _, one, two] = race(
        "One CUBIC flow, unshaped, Gbit/s",
        [
            ("Linux bridge", &|| gbit(&peers::bridge())),
            ("weir", &|| through_weir(2, "", 1, gbit)),
            ("weir, two workers", &|| through_weir(2, "", 2, gbit)),
            ("Rattan, one core", &|| rattan("[1]")),
            ("Rattan, two cores", &|| rattan("[0, 1]")),
        ],
    );
    target("weir over Rattan's better", weir / one.max(two), 10.0..);
    target("weir over the bridge", weir / bridge, 0.65..);
}

pub fn shaped() {
    let gbit = |net: &Net| net.iperf("-t 3 -O 2") / 1e9;
    let weir = |rate: u32| {
        through_weir(
            2,
            &format!("rate: {rate}gbit, delay: 5ms, buffer: 10ms"),
            1,
            gbit,
        )
    };
    let tbf = || {
        let net = peers::bridge();
        net.in_middle("tc qdisc add dev p1 root tbf rate 10gbit burst 1250000 latency 10ms");
        gbit(&net)
    };
    let [one, five, ten, tbf] = race(
        "One CUBIC flow, shaped, Gbit/s (weir with 10 ms of RTT, priorities, XCP and flow counting)",
        [
            ("weir at 1gbit", &|| weir(1)),
            ("weir at 5gbit", &|| weir(5)),
            ("weir at 10gbit", &|| weir(10)),
            ("bridge with tbf at 10gbit", &tbf),
        ],
    );
    target("of what 1gbit allows", one / TCP_EFFICIENCY, 0.99..);
    target("of what 5gbit allows", five / 5.0 / TCP_EFFICIENCY, 0.95..);
    target("weir over tbf at 10gbit", ten / tbf, 0.9..);
}

/// From the kernel's timestamps on the receiving host, while TCP keeps the queue full.
fn delivered_rate(net: &Net) -> f64 {
    let _flows = net.start_iperf(0, 1, "-t 9 -P 2");
    sleep(1.5);
    let (mut ring, started) = (
        Ring::new(net.raw_socket(1), 16 << 20).unwrap(),
        Instant::now(),
    );
    let (mut arrivals, mut buffer) = (Vec::new(), vec![0; 1 << 17]);
    while started.elapsed().as_secs() < 2 {
        sleep(0.002);
        while let Some((stamp, mut slot)) = ring.peek().zip(ring.take()) {
            let bytes = &mut buffer[..slot.length()];
            assert!(slot.read(bytes));
            arrivals.push((
                stamp as f64 / 1e9,
                f64::from(Frame::parse_with_offload(bytes).unwrap().info().bytes),
            ));
        }
    }
    arrivals[1..]
        .iter()
        .map(|(_, bytes)| bytes * 8.0)
        .sum::<f64>()
        / (arrivals[arrivals.len() - 1].0 - arrivals[0].0)
}

pub fn rate_accuracy() {
    let error = |rate: &str| {
        let measured = through_weir(2, &format!("rate: {rate}, buffer: 20MB"), 1, delivered_rate);
        100.0 * (measured / rate.parse::<Rate>().unwrap().0 as f64 - 1.0)
    };
    let errors = race(
        "The link's rate against the configured one, % off",
        [
            ("100kbit", &|| error("100kbit")),
            ("10mbit", &|| error("10mbit")),
            ("100mbit", &|| error("100mbit")),
            ("1gbit", &|| error("1gbit")),
        ],
    );
    target(
        "the worst, %",
        errors.into_iter().map(f64::abs).fold(0.0, f64::max),
        ..=0.5,
    );
}

/// Millions of frames a second that reach the odd hosts while the even ones send.
fn megapackets(net: &Net) -> f64 {
    let delivered = || {
        (1..net.hosts.len())
            .step_by(2)
            .map(|port| net.port_counters(port)[1])
            .sum::<f64>()
    };
    let (before, started) = (delivered(), Instant::now());
    std::thread::scope(|scope| {
        for host in (0..net.hosts.len()).step_by(2) {
            scope.spawn(move || net.blast(host, |_| started.elapsed().as_secs() < 2, |_| 0));
        }
    });
    (delivered() - before) / 2e6
}

pub fn small_frames() {
    let pnet = || {
        let net = Net::new(2);
        let _forwarder = peers::pnet(&net);
        megapackets(&net)
    };
    let [bridge, weir, pnet] = race(
        "Frames of 60 bytes, millions a second",
        [
            ("Linux bridge", &|| megapackets(&peers::bridge())),
            ("weir", &|| through_weir(2, "", 1, megapackets)),
            ("pnet forwarder", &pnet),
        ],
    );
    target("weir over the bridge", weir / bridge, 1.0..);
    target("weir over pnet", weir / pnet, 1.7..);
}

/// Below 10 ms, ping prints hundredths of a millisecond.
pub fn latency() {
    let excess = |times| (median(times) - 8.0) * 1e3;
    let [weir, rattan] = race(
        "Ping's median RTT beyond the configured 8 ms, µs",
        [
            ("weir", &|| {
                excess(through_weir(2, "delay: 4ms", 1, |net| {
                    net.ping(0, "-c 100 -i 0.02 198.18.0.2")
                }))
            }),
            ("Rattan", &|| {
                excess(ping_times(&peers::rattan(
                    "[1]",
                    "4ms",
                    "ping -n -c 100 -i 0.02 $RATTAN_BASE",
                )))
            }),
        ],
    );
    target("weir over Rattan", weir / rattan, ..=0.5);
    target("weir, µs", weir, ..=100.0);
}

pub fn workers() {
    // Cutting frames into segments is the box's work alone, so the generators leave it most of the machine.
    let segmented = |net: &Net| {
        let pairs = [0, 2].map(|from| net.start_iperf(from, from + 1, "-t 2 -M 200"));
        pairs
            .map(|(_server, client)| iperf_rate(&client.finish()) / 1e9)
            .iter()
            .sum::<f64>()
    };
    let shaped = "rate: 100gbit, buffer: 20MB";
    let [one, two] = race(
        "Four ports, two CUBIC flows of 200-byte segments, Gbit/s",
        [
            ("one worker", &|| through_weir(4, shaped, 1, segmented)),
            ("two workers", &|| through_weir(4, shaped, 2, segmented)),
        ],
    );
    target("two workers over one", two / one, 1.0..);
    race(
        "Four ports, two generators of small frames that take both cores, millions a second",
        [
            ("one worker", &|| through_weir(4, "", 1, megapackets)),
            ("two workers", &|| through_weir(4, "", 2, megapackets)),
        ],
    );
}
