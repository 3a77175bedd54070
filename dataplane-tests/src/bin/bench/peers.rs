//! The forwarders that weir is measured against.

use std::process::Command;
use std::time::Instant;

use dataplane_tests::{Net, Process, command, sleep, wait_until};
use nix::sys::signal::Signal;
use pnet_datalink::Channel;

pub const PNET_ROLE: &str = "pnet-forwarder";

pub fn bridge() -> Net {
    let net = Net::new(2);
    net.in_middle(
        "ip link add br0 type bridge && ip link set p0 master br0 && ip link set p1 master br0 && ip link set br0 up",
    );
    wait_until("the bridge forwards", || {
        !net.ping(0, "-c 1 198.18.0.2").is_empty()
    });
    net
}

/// A thread and two system calls for each frame, in each direction.
pub fn forward_with_pnet() {
    let open = |name: &str| {
        let interface = pnet_datalink::interfaces()
            .into_iter()
            .find(|interface| interface.name == name)
            .unwrap();
        let Ok(Channel::Ethernet(sender, receiver)) =
            pnet_datalink::channel(&interface, Default::default())
        else {
            panic!("no channel on {name}")
        };
        (sender, receiver)
    };
    let [(to_first, from_first), (to_second, from_second)] = ["p0", "p1"].map(open);
    println!("forwarding");
    std::thread::scope(|scope| {
        for (mut from, mut to) in [(from_first, to_second), (from_second, to_first)] {
            scope.spawn(move || {
                while let Ok(frame) = from.next() {
                    to.send_to(frame, None);
                }
            });
        }
    });
}

pub fn pnet(net: &Net) -> Process {
    let mut process = Net::start(
        &net.middle,
        Command::new(std::env::current_exe().unwrap()).arg(PNET_ROLE),
    );
    process.wait_for("forwarding");
    process
}

/// Runs `client` through Rattan against an iperf3 server, and returns its output. `$RATTAN_BASE` is the far host.
pub fn rattan(cores: &str, one_way: &str, client: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let (cells, links) = match one_way {
        "" => (String::new(), "left = 'right'\nright = 'left'"),
        _ => (
            ["up", "down"]
                .map(|way| format!("[cells.{way}]\ntype = 'Delay'\ndelay = '{one_way}'\n"))
                .concat(),
            "left = 'up'\nup = 'right'\nright = 'down'\ndown = 'left'",
        ),
    };
    let commands = format!(
        "left = ['sh', '-c', 'sleep 0.5; {client} > out; mv out done; exec sleep 20']\nright = ['timeout', '60', 'iperf3', '-s']"
    );
    let config = format!(
        "[env]\nmode = 'Isolated'\n{cells}[links]\n{links}\n[resource]\ncpu = {cores}\n[commands]\n{commands}\n"
    );
    std::fs::write(folder.path().join("rattan.toml"), config).unwrap();
    // It names its namespaces under /run, so it gets a network and a /run of its own.
    let line = "exec unshare --net --mount sh -c 'mount -t tmpfs none /run && exec rattan run -c rattan.toml'";
    let (mut process, done, started) = (
        Process::start(command(line).current_dir(&folder)),
        folder.path().join("done"),
        Instant::now(),
    );
    while !done.exists() && started.elapsed().as_secs() < 30 {
        sleep(0.1);
    }
    process.signal(Signal::SIGINT);
    process.wait();
    std::fs::read_to_string(done).unwrap_or_else(|_| panic!("Rattan said: {}", process.log()))
}
