//! Packet filter rules for the calling thread's network namespace, set with the messages that the
//! `nft` command would send. nft(8) explains tables, chains and hooks, and the kernel's header
//! linux/netfilter/nf_tables.h numbers the attributes.
//!
//! In the kernel a rule is a list of small expressions. Some load a field of the packet into a
//! register, some compare the register and leave the rule if it differs, and the rest act.

use std::io;
use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;
use libc::c_int;
use netlink_packet_core::{
    DefaultNla, Emitable, ErrorBuffer, NLA_F_NESTED, NLM_F_ACK, NLM_F_APPEND, NLM_F_CREATE,
    NLM_F_REQUEST, NetlinkBuffer, NetlinkHeader,
};
use pnet_packet::tcp::TcpFlags;

/// The one table of each family that holds all of weir's chains.
const TABLE: &str = "weir";
/// The register that the expressions here load and read. It has room for an IPv6 address.
const REGISTER: c_int = libc::NFT_REG_1;
/// Sending on the socket needs no flags of send(2).
pub(super) const NO_SEND_FLAGS: c_int = 0;

const NFTA_TABLE_NAME: u16 = 1;
const NFTA_CHAIN_TABLE: u16 = 1;
const NFTA_CHAIN_NAME: u16 = 3;
const NFTA_CHAIN_HOOK: u16 = 4;
const NFTA_CHAIN_TYPE: u16 = 7;
const NFTA_HOOK_HOOKNUM: u16 = 1;
const NFTA_HOOK_PRIORITY: u16 = 2;
const NFTA_RULE_TABLE: u16 = 1;
const NFTA_RULE_CHAIN: u16 = 2;
const NFTA_RULE_EXPRESSIONS: u16 = 4;
const NFTA_LIST_ELEM: u16 = 1;
const NFTA_EXPR_NAME: u16 = 1;
const NFTA_EXPR_DATA: u16 = 2;
const NFTA_DATA_VALUE: u16 = 1;

/// A version of the Internet Protocol. Each has tables of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Ipv4,
    Ipv6,
}

impl Family {
    pub const BOTH: [Self; 2] = [Self::Ipv4, Self::Ipv6];

    pub fn of(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(_) => Self::Ipv4,
            IpAddr::V6(_) => Self::Ipv6,
        }
    }

    fn number(self) -> c_int {
        match self {
            Self::Ipv4 => libc::NFPROTO_IPV4,
            Self::Ipv6 => libc::NFPROTO_IPV6,
        }
    }
}

/// A list of rules that the kernel runs at one point of a packet's way.
pub struct Chain {
    pub name: &'static str,
    /// The chain's type: `filter`, or `nat` for network address translation.
    pub kind: &'static str,
    /// The point at which it runs, as one of the `NF_INET_*` constants.
    pub hook: c_int,
    /// Its place among the chains of that hook, as one of the `NF_IP_PRI_*` constants.
    pub priority: c_int,
    /// The kernel modules that its rules need, separated by spaces.
    pub modules: &'static str,
}

impl Chain {
    /// Appends `rules` to this chain, which is made if need be. Either all take effect or none.
    pub fn append(&self, family: Family, rules: &[Rule]) -> io::Result<()> {
        let table = [text(NFTA_TABLE_NAME, TABLE)];
        let hook = [
            number(NFTA_HOOK_HOOKNUM, self.hook),
            number(NFTA_HOOK_PRIORITY, self.priority),
        ];
        let chain = [
            text(NFTA_CHAIN_TABLE, TABLE),
            text(NFTA_CHAIN_NAME, self.name),
            text(NFTA_CHAIN_TYPE, self.kind),
            nested(NFTA_CHAIN_HOOK, &hook),
        ];
        let mut requests = vec![
            request(libc::NFT_MSG_NEWTABLE, family, &table),
            request(libc::NFT_MSG_NEWCHAIN, family, &chain),
        ];
        for rule in rules {
            let attributes = [
                text(NFTA_RULE_TABLE, TABLE),
                text(NFTA_RULE_CHAIN, self.name),
                nested(NFTA_RULE_EXPRESSIONS, &rule.expressions),
            ];
            requests.push(request(libc::NFT_MSG_NEWRULE, family, &attributes));
        }
        send_batch(&requests).map_err(|cause| self.explain(cause))
    }

    /// Adds the remedy to an error by which the kernel says that it lacks a part of nftables.
    fn explain(&self, cause: io::Error) -> io::Error {
        const SIGNS_OF_A_MISSING_MODULE: [c_int; 4] = [
            libc::EPROTONOSUPPORT,
            libc::EAFNOSUPPORT,
            libc::EOPNOTSUPP,
            libc::ENOENT,
        ];
        match cause.raw_os_error() {
            Some(code) if SIGNS_OF_A_MISSING_MODULE.contains(&code) => io::Error::new(
                io::ErrorKind::Unsupported,
                format!(
                    "the kernel lacks a part of nftables ({cause}); \
                     load it with `sudo modprobe -a nf_tables {}`",
                    self.modules
                ),
            ),
            _ => cause,
        }
    }
}

/// What becomes of a packet. The chain's later rules do not see it.
#[derive(Clone, Copy)]
pub enum Verdict {
    Accept,
    Drop,
}

/// Conditions on a packet, followed by what to do with one that meets them all.
#[derive(Default)]
pub struct Rule {
    expressions: Vec<DefaultNla>,
}

impl Rule {
    /// Requires a destination address in `network`, which must be of the chain's family.
    pub fn if_destination(self, network: IpNet) -> Self {
        // These are the address's places in the headers of RFC 791 and RFC 8200.
        let offset = match network {
            IpNet::V4(_) => 16,
            IpNet::V6(_) => 24,
        };
        let mask = octets(network.netmask());
        self.load_payload(libc::NFT_PAYLOAD_NETWORK_HEADER, offset, mask.len())
            .keep_bits(&mask)
            .require(&octets(network.network()))
    }

    /// Requires the transport `protocol`, which is one of the `IPPROTO_*` constants.
    pub fn if_protocol(self, protocol: c_int) -> Self {
        self.load_meta(libc::NFT_META_L4PROTO)
            .require(&[protocol as u8])
    }

    /// Requires a TCP segment that asks for a connection: one with SYN and without ACK.
    pub fn if_syn(self) -> Self {
        const FLAGS_OFFSET: c_int = 13;
        self.load_payload(
            libc::NFT_PAYLOAD_TRANSPORT_HEADER,
            FLAGS_OFFSET,
            size_of::<u8>(),
        )
        .keep_bits(&[TcpFlags::SYN | TcpFlags::ACK])
        .require(&[TcpFlags::SYN])
    }

    /// Requires a packet that does not have `mark`, which its sender may set with `SO_MARK`.
    pub fn unless_mark(self, mark: u32) -> Self {
        self.load_meta(libc::NFT_META_MARK)
            .compare(libc::NFT_CMP_NEQ, &mark.to_ne_bytes())
    }

    /// Gives the packet, unchanged, to the transparent socket of its connection, or else to the one
    /// at `address`. It leaves the rule if there is neither. `nft` calls this `tproxy`.
    pub fn hand_to(self, address: SocketAddr) -> Self {
        const NFTA_TPROXY_FAMILY: u16 = 1;
        const NFTA_TPROXY_REG_ADDR: u16 = 2;
        const NFTA_TPROXY_REG_PORT: u16 = 3;
        const PORT_REGISTER: c_int = libc::NFT_REG_2;
        let attributes = [
            number(NFTA_TPROXY_FAMILY, Family::of(address.ip()).number()),
            number(NFTA_TPROXY_REG_ADDR, REGISTER),
            number(NFTA_TPROXY_REG_PORT, PORT_REGISTER),
        ];
        self.load_constant(REGISTER, &octets(address.ip()))
            .load_constant(PORT_REGISTER, &address.port().to_be_bytes())
            .with("tproxy", &attributes)
    }

    /// Drops the packet, and answers with the ICMP error "administratively prohibited".
    pub fn reject(self, family: Family) -> Self {
        const NFTA_REJECT_TYPE: u16 = 1;
        const NFTA_REJECT_ICMP_CODE: u16 = 2;
        // The codes are from RFC 1812, section 5.2.7.1, and RFC 4443, section 3.1.
        let code = match family {
            Family::Ipv4 => 13,
            Family::Ipv6 => 1,
        };
        let attributes = [
            number(NFTA_REJECT_TYPE, libc::NFT_REJECT_ICMP_UNREACH),
            bytes(NFTA_REJECT_ICMP_CODE, &[code]),
        ];
        self.with("reject", &attributes)
    }

    pub fn then(self, verdict: Verdict) -> Self {
        const NFTA_DATA_VERDICT: u16 = 2;
        const NFTA_VERDICT_CODE: u16 = 1;
        let code = match verdict {
            Verdict::Accept => libc::NF_ACCEPT,
            Verdict::Drop => libc::NF_DROP,
        };
        let content = nested(NFTA_DATA_VERDICT, &[number(NFTA_VERDICT_CODE, code)]);
        self.load_immediate(libc::NFT_REG_VERDICT, content)
    }

    /// Requires a packet that has `mark`.
    pub fn if_mark(self, mark: u32) -> Self {
        self.load_meta(libc::NFT_META_MARK)
            .require(&mark.to_ne_bytes())
    }

    /// Holds the packet for the program that reads the `queue` of this number, or lets it pass if
    /// there is none. It is iptables' target `NFQUEUE`, which more kernels have than nftables' own.
    pub fn enqueue(self, queue: u16) -> Self {
        const NFTA_TARGET_NAME: u16 = 1;
        const NFTA_TARGET_REV: u16 = 2;
        const NFTA_TARGET_INFO: u16 = 3;
        const REVISION: c_int = 3;
        const QUEUE_COUNT: u16 = 1;
        const NFQ_FLAG_BYPASS: u16 = 1;
        const PADDING: u16 = 0;
        // This is a `struct xt_NFQ_info_v3`.
        let info = [queue, QUEUE_COUNT, NFQ_FLAG_BYPASS, PADDING].map(u16::to_ne_bytes);
        let attributes = [
            text(NFTA_TARGET_NAME, "NFQUEUE"),
            number(NFTA_TARGET_REV, REVISION),
            bytes(NFTA_TARGET_INFO, info.as_flattened()),
        ];
        self.with("target", &attributes)
    }

    /// Sends the packet's connection to `port` on the loopback address. It needs a `nat` chain.
    pub fn redirect(self, port: u16) -> Self {
        const NFTA_REDIR_REG_PROTO_MIN: u16 = 1;
        self.load_constant(REGISTER, &port.to_be_bytes())
            .with("redir", &[number(NFTA_REDIR_REG_PROTO_MIN, REGISTER)])
    }

    /// Loads a fact about the packet, which one of the `NFT_META_*` constants names.
    fn load_meta(self, key: c_int) -> Self {
        const NFTA_META_DREG: u16 = 1;
        const NFTA_META_KEY: u16 = 2;
        let attributes = [number(NFTA_META_DREG, REGISTER), number(NFTA_META_KEY, key)];
        self.with("meta", &attributes)
    }

    /// Loads `length` bytes of the packet, from `offset` bytes into `header`.
    fn load_payload(self, header: c_int, offset: c_int, length: usize) -> Self {
        const NFTA_PAYLOAD_DREG: u16 = 1;
        const NFTA_PAYLOAD_BASE: u16 = 2;
        const NFTA_PAYLOAD_OFFSET: u16 = 3;
        const NFTA_PAYLOAD_LEN: u16 = 4;
        let attributes = [
            number(NFTA_PAYLOAD_DREG, REGISTER),
            number(NFTA_PAYLOAD_BASE, header),
            number(NFTA_PAYLOAD_OFFSET, offset),
            number(NFTA_PAYLOAD_LEN, length as c_int),
        ];
        self.with("payload", &attributes)
    }

    fn load_constant(self, register: c_int, value: &[u8]) -> Self {
        self.load_immediate(register, bytes(NFTA_DATA_VALUE, value))
    }

    fn load_immediate(self, register: c_int, content: DefaultNla) -> Self {
        const NFTA_IMMEDIATE_DREG: u16 = 1;
        const NFTA_IMMEDIATE_DATA: u16 = 2;
        let attributes = [
            number(NFTA_IMMEDIATE_DREG, register),
            nested(NFTA_IMMEDIATE_DATA, &[content]),
        ];
        self.with("immediate", &attributes)
    }

    /// Clears the register's bits that are not in `mask`.
    fn keep_bits(self, mask: &[u8]) -> Self {
        const NFTA_BITWISE_SREG: u16 = 1;
        const NFTA_BITWISE_DREG: u16 = 2;
        const NFTA_BITWISE_LEN: u16 = 3;
        const NFTA_BITWISE_MASK: u16 = 4;
        const NFTA_BITWISE_XOR: u16 = 5;
        let attributes = [
            number(NFTA_BITWISE_SREG, REGISTER),
            number(NFTA_BITWISE_DREG, REGISTER),
            number(NFTA_BITWISE_LEN, mask.len() as c_int),
            constant(NFTA_BITWISE_MASK, mask),
            constant(NFTA_BITWISE_XOR, &vec![0; mask.len()]),
        ];
        self.with("bitwise", &attributes)
    }

    /// Leaves the rule unless the register holds `value`.
    fn require(self, value: &[u8]) -> Self {
        self.compare(libc::NFT_CMP_EQ, value)
    }

    /// Leaves the rule unless the register and `value` stand in `relation`, one of `NFT_CMP_*`.
    fn compare(self, relation: c_int, value: &[u8]) -> Self {
        const NFTA_CMP_SREG: u16 = 1;
        const NFTA_CMP_OP: u16 = 2;
        const NFTA_CMP_DATA: u16 = 3;
        let attributes = [
            number(NFTA_CMP_SREG, REGISTER),
            number(NFTA_CMP_OP, relation),
            constant(NFTA_CMP_DATA, value),
        ];
        self.with("cmp", &attributes)
    }

    /// Appends the expression that the kernel calls `name`.
    fn with(mut self, name: &str, attributes: &[DefaultNla]) -> Self {
        let expression = [
            text(NFTA_EXPR_NAME, name),
            nested(NFTA_EXPR_DATA, attributes),
        ];
        self.expressions.push(nested(NFTA_LIST_ELEM, &expression));
        self
    }
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

pub(super) fn bytes(kind: u16, value: &[u8]) -> DefaultNla {
    DefaultNla::new(kind, value.into())
}

/// An attribute that holds a number. Unlike the rest of netlink, nftables has them big-endian.
pub(super) fn number(kind: u16, value: c_int) -> DefaultNla {
    bytes(kind, &value.to_be_bytes())
}

fn text(kind: u16, value: &str) -> DefaultNla {
    bytes(kind, format!("{value}\0").as_bytes())
}

/// An attribute that holds bytes for an expression to work with.
fn constant(kind: u16, value: &[u8]) -> DefaultNla {
    nested(kind, &[bytes(NFTA_DATA_VALUE, value)])
}

fn nested(kind: u16, attributes: &[DefaultNla]) -> DefaultNla {
    DefaultNla::new(kind | NLA_F_NESTED, encode(&attributes))
}

fn encode(value: &impl Emitable) -> Vec<u8> {
    let mut encoded = vec![0; value.buffer_len()];
    value.emit(&mut encoded);
    encoded
}

/// A message that makes a table, a chain or a rule, and that asks to be acknowledged.
fn request(operation: c_int, family: Family, attributes: &[DefaultNla]) -> Vec<u8> {
    // A message's type has the subsystem in its upper byte.
    let kind = libc::NFNL_SUBSYS_NFTABLES << u8::BITS | operation;
    let flags = NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE | NLM_F_APPEND;
    message(kind, flags, family.number(), attributes)
}

/// A message of netfilter's: netlink's header, a `struct nfgenmsg`, and the attributes.
fn message(kind: c_int, flags: u16, family: c_int, attributes: &[DefaultNla]) -> Vec<u8> {
    let resource = libc::NFNL_SUBSYS_NFTABLES as u16;
    message_about(resource, kind, flags, family, attributes)
}

/// A message about the `resource` of this number, which for a packet queue is the queue's.
pub(super) fn message_about(
    resource: u16,
    kind: c_int,
    flags: u16,
    family: c_int,
    attributes: &[DefaultNla],
) -> Vec<u8> {
    let mut body = vec![family as u8, libc::NFNETLINK_V0 as u8];
    body.extend(resource.to_be_bytes());
    body.extend(encode(&attributes));

    let mut header = NetlinkHeader::default();
    header.message_type = kind as u16;
    header.flags = flags;
    header.length = (header.buffer_len() + body.len()) as u32;
    [encode(&header), body].concat()
}

/// Sends `requests` as one transaction, and waits until all are acknowledged or one is refused.
fn send_batch(requests: &[Vec<u8>]) -> io::Result<()> {
    let boundary = |kind| message(kind, NLM_F_REQUEST, libc::NFPROTO_UNSPEC, &[]);
    let mut batch = boundary(libc::NFNL_MSG_BATCH_BEGIN);
    batch.extend(requests.concat());
    batch.extend(boundary(libc::NFNL_MSG_BATCH_END));

    let socket = netlink_sys::Socket::new(netlink_sys::protocols::NETLINK_NETFILTER)?;
    socket.send(&batch, NO_SEND_FLAGS)?;
    for _request in requests {
        await_ack(&socket)?;
    }
    Ok(())
}

/// Waits for the answer to one request, and fails if it was refused.
pub(super) fn await_ack(socket: &netlink_sys::Socket) -> io::Result<()> {
    let (reply_bytes, _sender) = socket.recv_from_full()?;
    let reply = NetlinkBuffer::new_checked(&reply_bytes).map_err(io::Error::other)?;
    error_in(reply.payload())
}

/// Reads the payload of an error message. An acknowledgement is one too, but has no code.
pub(super) fn error_in(payload: &[u8]) -> io::Result<()> {
    let error = ErrorBuffer::new_checked(payload).map_err(io::Error::other)?;
    match error.code() {
        Some(code) => Err(io::Error::from_raw_os_error(code.get().saturating_abs())),
        None => Ok(()),
    }
}
