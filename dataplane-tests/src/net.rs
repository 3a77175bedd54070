use std::fs::File;
use std::os::fd::{AsFd, AsRawFd};
use std::process::Command;
use std::sync::Arc;

use nix::libc;
use weir::sys::{Namespace, PacketSocket, interface_index};

use crate::{Process, command, iperf_rate, ping_times};

/// Host n has `eth0`, with 198.18.0.(n+1) and fd00::(n+1). Its other end is `pn` in the middle.
pub struct Net {
    pub middle: Namespace,
    pub hosts: Vec<Namespace>,
}

impl Net {
    pub fn new(hosts: usize) -> Self {
        let net = Self {
            middle: Namespace::new().unwrap(),
            hosts: (0..hosts).map(|_| Namespace::new().unwrap()).collect(),
        };
        net.in_middle("ip link set lo up; echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6");
        (0..hosts).for_each(|host| net.plug(host));
        net
    }

    pub fn plug(&self, host: usize) {
        let namespace = format!(
            "/proc/{}/fd/{}",
            std::process::id(),
            self.hosts[host].as_fd().as_raw_fd()
        );
        let (number, peer) = (
            host + 1,
            format!("eth0 address 02:00:00:00:00:0{}", host + 1),
        );
        self.in_middle(&format!(
            "ip link add p{host} type veth peer name {peer} netns {namespace} && ip link set p{host} up"
        ));
        let buffers = "for way in r w; do echo 4096 1048576 134217728 > /proc/sys/net/ipv4/tcp_${way}mem; done";
        let addresses = format!(
            "ip addr add 198.18.0.{number}/24 dev eth0 && ip addr add fd00::{number}/64 dev eth0 nodad"
        );
        self.on(
            host,
            &format!("{buffers}; ip link set lo up && ip link set eth0 up && {addresses}"),
        );
    }

    pub fn start(namespace: &Namespace, command: &mut Command) -> Process {
        namespace.visit(|| Ok(Process::start(command))).unwrap()
    }

    /// Runs a shell line, which must succeed, and returns its output.
    #[track_caller]
    pub fn on(&self, host: usize, line: &str) -> String {
        Self::start(&self.hosts[host], &mut command(line)).finish()
    }

    #[track_caller]
    pub fn in_middle(&self, line: &str) -> String {
        Self::start(&self.middle, &mut command(line)).finish()
    }

    pub fn spawn(&self, host: usize, line: &str) -> Process {
        Self::start(&self.hosts[host], &mut command(&format!("exec {line}")))
    }

    /// The server and the client.
    pub fn start_iperf(&self, from: usize, to: usize, arguments: &str) -> (Process, Process) {
        let mut server = self.spawn(to, "iperf3 -s -1 -i 0 --forceflush");
        server.wait_for("listening");
        let target = if arguments.contains("-c ") {
            String::new()
        } else {
            format!("-c 198.18.0.{}", to + 1)
        };
        (
            server,
            self.spawn(
                from,
                &format!("timeout 60 iperf3 -J -C cubic {target} {arguments}"),
            ),
        )
    }

    /// From host 0 to host 1, in bits a second.
    pub fn iperf(&self, arguments: &str) -> f64 {
        let (_server, client) = self.start_iperf(0, 1, arguments);
        iperf_rate(&client.finish())
    }

    pub fn ping(&self, from: usize, arguments: &str) -> Vec<f64> {
        ping_times(&self.on(from, &format!("ping -n -W 1 {arguments} || true")))
    }

    /// For frames made by hand.
    pub fn raw_socket(&self, host: usize) -> Arc<PacketSocket> {
        let open = || {
            PacketSocket::open()
                .and_then(|socket| socket.attach(interface_index("eth0")?).map(|()| socket))
        };
        self.hosts[host].visit(open).unwrap().into()
    }

    /// The far end of a port `tap` in the middle. It takes frames with an offload header.
    pub fn tap(&self) -> File {
        let file = self
            .middle
            .visit(|| File::options().read(true).write(true).open("/dev/net/tun"))
            .unwrap();
        let flags = (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_VNET_HDR) as u16;
        let mut request = [
            &b"tap"[..],
            &[0; libc::IFNAMSIZ - 3],
            &flags.to_ne_bytes(),
            &[0; 22],
        ]
        .concat();
        // SAFETY: the request is as long as a `struct ifreq`.
        assert_eq!(
            unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr()) },
            0
        );
        self.in_middle("ip link set tap up");
        file
    }

    /// Frames that a port of the middle has received and sent.
    pub fn port_counters(&self, port: usize) -> [f64; 2] {
        let json: serde_json::Value = self
            .in_middle(&format!("ip -j -s link show p{port}"))
            .parse()
            .unwrap();
        ["rx", "tx"].map(|way| json[0]["stats64"][way]["packets"].as_f64().unwrap())
    }

    /// Sends small UDP frames to the next host as fast as it can, a batch at a time, while `more` says so.
    /// They are addressed so that the far host's stack drops them at once. `number` varies their sources.
    pub fn blast(
        &self,
        from: usize,
        mut more: impl FnMut(u64) -> bool,
        number: impl Fn(u64) -> u32,
    ) {
        use weir::wire::{FlowKey, Mac, Macs, Offload, build};
        let socket = self.raw_socket(from);
        let key = FlowKey {
            protocol: build::UDP,
            source: ([198, 18, 0, 9], 9).into(),
            destination: ([198, 18, 0, 99], 9).into(),
        };
        let mut frame = Offload::default().to_bytes().to_vec();
        build::ip_headers(
            &mut frame,
            Macs {
                destination: Mac([2, 0, 0, 0, 0, (from ^ 1) as u8 + 1]),
                source: Mac([2, 9, 0, 0, 0, 0]),
            },
            &key,
            0,
            26,
        );
        frame.resize(70, 1);
        let (mut frames, mut sent) = (vec![frame; 64], 0);
        while more(sent) {
            for (index, frame) in (sent..).zip(&mut frames) {
                let number = (number(index) ^ (from as u32) << 28).to_be_bytes();
                frame[18..22].copy_from_slice(&number);
                frame[44..48].copy_from_slice(&number);
            }
            socket.write(frames.iter().map(|frame| [&frame[..], &[]]), |_| {});
            sent += 64;
        }
    }
}
