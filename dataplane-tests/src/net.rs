//! Wires hosts to a place for the forwarder under test.
//!
//! Each host is a network namespace. So is the *middle*, where the forwarder runs. A veth pair
//! joins each host's `eth0` to a port in the middle:
//!
//! ```text
//!   Host(0)                 the middle                 Host(1)
//!   198.18.0.1  eth0 ───── p0        p1 ───── eth0  198.18.0.2
//!   fd00::1                                            fd00::2
//! ```

use std::fs::File;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;

use nix::libc;
use serde_json::Value;
use weir::sys::{Namespace, PacketSocket, interface_index};
use weir::wire::Mac;

use crate::frames::local_mac;
use crate::{Process, command};

/// Lets TCP's buffers grow to 128 MiB, so that they do not limit a flow on a fast, long path.
const ENLARGE_TCP_BUFFERS: &str =
    "for way in r w; do echo 4096 1048576 134217728 > /proc/sys/net/ipv4/tcp_${way}mem; done";

/// One of the hosts of a [`Net`], counted from zero.
#[derive(Clone, Copy, Debug)]
pub struct Host(pub u8);

impl Host {
    /// The interface in the middle that leads to this host.
    pub fn port(self) -> String {
        format!("p{}", self.index())
    }

    /// Its IPv4 address, from the range that RFC 2544 sets aside for benchmarks.
    pub fn ipv4(self) -> String {
        format!("198.18.0.{}", self.last_address_byte())
    }

    /// Its IPv6 address.
    pub fn ipv6(self) -> String {
        format!("fd00::{}", self.last_address_byte())
    }

    /// Its Ethernet address.
    pub fn mac(self) -> Mac {
        local_mac(self.last_address_byte())
    }

    /// The other host of its pair. Hosts 0 and 1 are a pair, then hosts 2 and 3, and so on.
    pub fn partner(self) -> Self {
        let Self(index) = self;
        if index.is_multiple_of(2) {
            Self(index + 1)
        } else {
            Self(index - 1)
        }
    }

    /// Its place among the hosts.
    pub(crate) fn index(self) -> u8 {
        self.0
    }

    /// What each of its addresses ends in. Zero would be the address of the subnet.
    fn last_address_byte(self) -> u8 {
        self.index() + 1
    }
}

/// The kernel's counts of the frames that have crossed a port of the middle.
pub struct PortCounters {
    /// Frames from the host.
    pub received: f64,
    /// Frames to the host.
    pub sent: f64,
}

/// The hosts and the middle. Nothing passes between hosts until a forwarder runs in the middle.
pub struct Net {
    /// The namespace that holds the ports.
    pub middle: Namespace,
    /// The namespace of each host, by its index.
    hosts: Vec<Namespace>,
}

impl Net {
    /// Makes the middle, and this many hosts that are plugged into it.
    pub fn new(host_count: u8) -> Self {
        let net = Self {
            middle: Namespace::new().unwrap(),
            hosts: (0..host_count).map(|_| Namespace::new().unwrap()).collect(),
        };
        // With IPv6 on, the middle's own stack would send frames from the ports.
        net.in_middle("ip link set lo up; echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6");
        for host in net.hosts() {
            net.plug(host);
        }
        net
    }

    /// Every host, in order.
    pub fn hosts(&self) -> impl Iterator<Item = Host> + use<> {
        (0..self.hosts.len() as u8).map(Host)
    }

    /// The first host of each pair. See [`Host::partner`].
    pub fn first_of_each_pair(&self) -> impl Iterator<Item = Host> + use<> {
        self.hosts().step_by(2)
    }

    /// The namespace that is `host`.
    pub fn namespace(&self, host: Host) -> &Namespace {
        &self.hosts[usize::from(host.index())]
    }

    /// Makes the veth pair between `host` and the middle, and gives the host its addresses.
    pub fn plug(&self, host: Host) {
        // The namespace has no name, so `ip` is given this process's descriptor for it.
        let descriptor = self.namespace(host).as_fd().as_raw_fd();
        let namespace = format!("/proc/{}/fd/{descriptor}", std::process::id());
        let port = host.port();
        let mac = host.mac().0.map(|byte| format!("{byte:02x}")).join(":");
        self.in_middle(&format!(
            "ip link add {port} type veth peer name eth0 address {mac} netns {namespace} \
             && ip link set {port} up"
        ));

        let ipv4 = host.ipv4();
        let ipv6 = host.ipv6();
        let configure = format!(
            "{ENLARGE_TCP_BUFFERS}; ip link set lo up && ip link set eth0 up \
             && ip addr add {ipv4}/24 dev eth0 && ip addr add {ipv6}/64 dev eth0 nodad"
        );
        self.on(host, &configure);
    }

    /// Runs a shell line on `host`, which must succeed, and returns its output.
    #[track_caller]
    pub fn on(&self, host: Host, line: &str) -> String {
        Process::start_in(self.namespace(host), &mut command(line)).finish()
    }

    /// Runs a shell line in the middle, which must succeed, and returns its output.
    #[track_caller]
    pub fn in_middle(&self, line: &str) -> String {
        Process::start_in(&self.middle, &mut command(line)).finish()
    }

    /// Starts a program on `host`. It takes the shell's place, so that signals reach it.
    pub fn spawn(&self, host: Host, line: &str) -> Process {
        Process::start_in(self.namespace(host), &mut command(&format!("exec {line}")))
    }

    /// A packet socket on the host's `eth0`, to send and receive whole frames.
    pub fn raw_socket(&self, host: Host) -> Arc<PacketSocket> {
        let socket = self.namespace(host).run_inside(|| {
            let socket = PacketSocket::open()?;
            socket.attach(interface_index("eth0")?)?;
            Ok(socket)
        });
        Arc::new(socket.unwrap())
    }

    /// Adds a port called `tap` to the middle, and returns its far end. Each write to the file is
    /// one frame that arrives at the port, and must start with an offload header.
    pub fn add_tap(&self) -> File {
        const NAME: &[u8] = b"tap";
        let open = || File::options().read(true).write(true).open("/dev/net/tun");
        let file = self.middle.run_inside(open).unwrap();

        // The request is a `struct ifreq`, in which the flags follow the field for the name.
        let flags = (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_VNET_HDR) as u16;
        let mut request = NAME.to_vec();
        request.resize(libc::IFNAMSIZ, 0);
        request.extend(flags.to_ne_bytes());
        request.resize(size_of::<libc::ifreq>(), 0);
        // SAFETY: the request is as long as a `struct ifreq`.
        let status =
            unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr()) };
        assert_eq!(status, 0);

        self.in_middle("ip link set tap up");
        file
    }

    /// The counters of the port that leads to `host`.
    pub fn port_counters(&self, host: Host) -> PortCounters {
        let output = self.in_middle(&format!("ip -j -s link show {}", host.port()));
        let interfaces: Value = output.parse().unwrap();
        let counters = &interfaces[0]["stats64"];
        PortCounters {
            received: counters["rx"]["packets"].as_f64().unwrap(),
            sent: counters["tx"]["packets"].as_f64().unwrap(),
        }
    }
}
