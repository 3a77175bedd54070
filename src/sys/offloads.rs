//! Turning off those of an interface's offloads that the box cannot handle, as `ethtool -K` would.
//!
//! With an offload off, the kernel does that work itself before a frame leaves, so programs notice
//! nothing. The kernel calls offloads features, and linux/ethtool.h describes the requests.

use std::io;
use std::os::fd::AsRawFd;

use socket2::{Domain, Socket, Type};

use super::interface::request_for;
use super::socket::check_status;
use super::udp::can_describe_udp_batches;

/// The offloads whose frames the box cannot turn into packets on any kernel: those of tunnels, and
/// those of the Stream Control Transmission Protocol (SCTP).
const NEVER_HANDLED: [&str; 8] = [
    "tx-gre-segmentation",
    "tx-gre-csum-segmentation",
    "tx-ipxip4-segmentation",
    "tx-ipxip6-segmentation",
    "tx-udp_tnl-segmentation",
    "tx-udp_tnl-csum-segmentation",
    "tx-sctp-segmentation",
    "tx-checksum-sctp",
];
/// The offload that keeps a send with `UDP_SEGMENT` in one frame. Most QUIC stacks send that way.
const UDP_SEGMENTATION: &str = "tx-udp-segmentation";

const ETHTOOL_GSTRINGS: u32 = 0x1b;
const ETHTOOL_GSSET_INFO: u32 = 0x37;
const ETHTOOL_SFEATURES: u32 = 0x3b;
/// The number of the set of strings that holds the features' names.
const ETH_SS_FEATURES: u32 = 4;
/// The room for one name, which is padded with zeros.
const ETH_GSTRING_LEN: usize = 32;

/// The requests have room for this many features. Linux 6 has 64.
const MAX_FEATURES: usize = 256;
const FEATURES_PER_BLOCK: usize = u32::BITS as usize;

/// This is `ethtool_sset_info`, with room for the size of one set of strings.
#[repr(C)]
struct CountRequest {
    command: u32,
    reserved: u32,
    sets: u64,
    count: u32,
}

/// This is `ethtool_gstrings`.
#[repr(C)]
struct NamesRequest {
    command: u32,
    set: u32,
    count: u32,
    names: [[u8; ETH_GSTRING_LEN]; MAX_FEATURES],
}

/// This is `ethtool_set_features_block`, which has one bit for each of 32 features.
#[repr(C)]
#[derive(Clone, Copy, Default)]
struct Block {
    to_change: u32,
    to_be_on: u32,
}

/// This is `ethtool_sfeatures`.
#[repr(C)]
struct ChangeRequest {
    command: u32,
    block_count: u32,
    blocks: [Block; MAX_FEATURES / FEATURES_PER_BLOCK],
}

/// Keeps an `interface` of the calling thread's network namespace from sending frames that the box
/// would lose. The offloads of TCP stay on, and so do those of UDP from Linux 6.2 on.
pub fn disable_unhandled_offloads(interface: &str) -> io::Result<()> {
    let mut unwanted = NEVER_HANDLED.to_vec();
    if !can_describe_udp_batches() {
        unwanted.push(UDP_SEGMENTATION);
    }

    let names = feature_names(interface)?;
    let mut request = ChangeRequest {
        command: ETHTOOL_SFEATURES,
        block_count: names.len().div_ceil(FEATURES_PER_BLOCK) as u32,
        blocks: Default::default(),
    };
    for (number, name) in names.iter().enumerate() {
        if unwanted.contains(&name.as_str()) {
            let block = &mut request.blocks[number / FEATURES_PER_BLOCK];
            block.to_change |= 1 << (number % FEATURES_PER_BLOCK);
        }
    }
    // SAFETY: The kernel reads `block_count` blocks, and there are that many, because `names` has
    // at most `MAX_FEATURES` entries.
    unsafe { ethtool(interface, &mut request) }
}

/// The name of each feature, in the order of their numbers, which differ between kernels.
fn feature_names(interface: &str) -> io::Result<Vec<String>> {
    let mut counting = CountRequest {
        command: ETHTOOL_GSSET_INFO,
        reserved: 0,
        sets: 1 << ETH_SS_FEATURES,
        count: 0,
    };
    // SAFETY: The kernel writes one count for each bit of `sets`, and there is room for one.
    unsafe { ethtool(interface, &mut counting)? };
    let count = counting.count as usize;
    if count > MAX_FEATURES {
        return Err(io::Error::other("the kernel has too many offloads"));
    }

    let mut naming = NamesRequest {
        command: ETHTOOL_GSTRINGS,
        set: ETH_SS_FEATURES,
        count: counting.count,
        names: [[0; _]; _],
    };
    // SAFETY: The kernel writes `count` names, a number that is fixed when it is built, and the
    // check above shows that there is room for them.
    unsafe { ethtool(interface, &mut naming)? };
    let mut names = Vec::new();
    for padded in &naming.names[..count] {
        let name = String::from_utf8_lossy(padded);
        names.push(name.trim_end_matches('\0').to_owned());
    }
    Ok(names)
}

/// Makes one request about `interface`. The kernel writes its answer into `request`.
///
/// # Safety
/// `T` must have only integers, in the layout of the command that it starts with, and must have
/// room for all that the kernel reads and writes for that command.
unsafe fn ethtool<T>(interface: &str, request: &mut T) -> io::Result<()> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    let descriptor = socket.as_raw_fd();
    let mut envelope = request_for(interface);
    envelope.ifr_ifru.ifru_data = std::ptr::from_mut(request).cast();
    // SAFETY: `SIOCETHTOOL` takes one `ifreq`, and `envelope` is one. It points to `request`, which
    // outlives the call and for whose size the caller has vouched.
    check_status(unsafe { libc::ioctl(descriptor, libc::SIOCETHTOOL as _, &raw mut envelope) })
}
