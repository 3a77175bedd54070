//! What the box costs in memory, and while it has nothing to do.

use dataplane_tests::{Net, WeirBox, sleep};

use crate::target;

pub fn memory() {
    println!("\nPeak memory with a full buffer of 50 MB");
    let small = |net: &Net| net.blast(0, |sent| sent < 4_000_000, |_| 0);
    let large = |net: &Net| {
        drop(net.on(0, "ping -n -q -c 6000 -l 6000 -s 20000 -w 2 198.18.0.2 || true; ping -n -q -c 3000 -i 0 -s 20000 -w 1 198.18.0.2 || true"))
    };
    for (what, fill) in [
        ("46-byte packets", &small as &dyn Fn(&Net)),
        ("1,500-byte packets", &large),
    ] {
        let net = Net::new(2);
        let weir = WeirBox::with_egress(&net, "rate: 1mbit, buffer: 50MB");
        net.ping(0, "-c 1 198.18.0.2");
        fill(&net);
        let queued = weir.metrics().sum("link_queue_bytes", &[]) / 1e6;
        target(
            &format!("{what}, {queued:.0} MB queued, MB"),
            weir.process.megabytes("VmHWM"),
            ..(64.0 + 2.0 * queued).round(),
        );
    }
}

pub fn idle() {
    let net = Net::new(2);
    let weir = WeirBox::with_egress(&net, "rate: 1gbit, delay: 5ms");
    sleep(1.0);
    let before = weir.process.cpu_seconds();
    sleep(5.0);
    println!("\nAn idle box");
    target(
        "% of a core",
        (weir.process.cpu_seconds() - before) / 5.0 * 100.0,
        ..1.0,
    );
}
