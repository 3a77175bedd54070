//! A packet socket's `TPACKET_V2` receive ring.
//!
//! Slots hold one ordinary frame, so small frames are read with no system call and no limit from `rmem_max`.
//! A longer frame takes a slot too, for its place and its timestamp, and waits whole in the socket's queue.

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use super::{PacketSocket, set_option};
use crate::wire::Offload;

const SLOT_BYTES: usize = 1664;
const BLOCK_BYTES: usize = 1 << 16;
const SLOTS_A_BLOCK: usize = BLOCK_BYTES / SLOT_BYTES;
const TAG_BYTES: usize = 4;

pub struct Ring {
    socket: Arc<PacketSocket>,
    memory: *mut u8,
    blocks: usize,
    next: usize,
    /// Since drops were last taken.
    has_given: bool,
}

// SAFETY: the mapping belongs to this value alone.
unsafe impl Send for Ring {}

/// The oldest frame. Dropping it hands the slot back to the kernel.
pub struct Slot<'a> {
    ring: &'a mut Ring,
    header: libc::tpacket2_hdr,
    was_read: bool,
}

/// Zero blocks take the ring away.
fn set_ring(socket: &PacketSocket, blocks: usize) -> io::Result<()> {
    let layout = libc::tpacket_req {
        tp_block_size: BLOCK_BYTES as u32,
        tp_block_nr: blocks as u32,
        tp_frame_size: SLOT_BYTES as u32,
        tp_frame_nr: (blocks * SLOTS_A_BLOCK) as u32,
    };
    set_option(socket, libc::SOL_PACKET, libc::PACKET_RX_RING, &layout)
}

/// Maps the socket's ring, or else zeros, which read as an empty ring. A null `at` leaves the place to the kernel.
///
/// # Safety
/// Any other `at` must be a mapping of that size that nothing refers to.
unsafe fn map(at: *mut u8, blocks: usize, socket: Option<&PacketSocket>) -> io::Result<*mut u8> {
    let (source, descriptor) = socket.map_or((libc::MAP_ANONYMOUS, -1), |socket| {
        (0, socket.as_fd().as_raw_fd())
    });
    let flags = libc::MAP_SHARED | source | if at.is_null() { 0 } else { libc::MAP_FIXED };
    // SAFETY: the caller's promise.
    let memory = unsafe {
        libc::mmap(
            at.cast(),
            blocks * BLOCK_BYTES,
            libc::PROT_READ | libc::PROT_WRITE,
            flags,
            descriptor,
            0,
        )
    };
    if memory == libc::MAP_FAILED {
        Err(io::Error::last_os_error())
    } else {
        Ok(memory.cast())
    }
}

impl Ring {
    pub fn new(socket: Arc<PacketSocket>, bytes: usize) -> io::Result<Self> {
        let (blocks, version) = (
            bytes.div_ceil(BLOCK_BYTES),
            libc::tpacket_versions::TPACKET_V2 as libc::c_int,
        );
        set_option(&socket, libc::SOL_PACKET, libc::PACKET_VERSION, &version)?;
        set_option(&socket, libc::SOL_PACKET, libc::PACKET_COPY_THRESH, &1)?;
        set_ring(&socket, blocks)?;
        // SAFETY: a new mapping.
        let memory = unsafe { map(std::ptr::null_mut(), blocks, Some(&socket))? };
        Ok(Self {
            socket,
            memory,
            blocks,
            next: 0,
            has_given: false,
        })
    }

    /// Frames that the kernel dropped since the last call.
    ///
    /// An offloaded frame that the offload header cannot describe makes many kernels keep its slot for good,
    /// and drop all that follows. A ring that drops while it is empty is therefore made anew.
    pub fn take_drops(&mut self) -> u64 {
        let (drops, has_given) = (
            self.socket.take_drops(),
            std::mem::take(&mut self.has_given),
        );
        if drops > 0 && !has_given && self.peek().is_none() {
            // After a failure the ring reads as empty, and its drops go on being reported.
            let _ = self.renew();
        }
        drops
    }

    fn renew(&mut self) -> io::Result<()> {
        // SAFETY: the mapping is ours, and no slot is out.
        unsafe { map(self.memory, self.blocks, None)? };
        self.next = 0;
        set_ring(&self.socket, 0).and_then(|()| set_ring(&self.socket, self.blocks))?;
        // SAFETY: as above.
        unsafe { map(self.memory, self.blocks, Some(&self.socket)).map(drop) }
    }

    #[inline]
    fn slot(&self) -> *mut u8 {
        self.memory.wrapping_add(
            self.next / SLOTS_A_BLOCK * BLOCK_BYTES + self.next % SLOTS_A_BLOCK * SLOT_BYTES,
        )
    }

    #[inline]
    fn status(&self) -> &AtomicU32 {
        // SAFETY: each slot is aligned and starts with its status word, which both sides use atomically.
        unsafe { AtomicU32::from_ptr(self.slot().cast()) }
    }

    #[inline]
    fn header(&self) -> Option<libc::tpacket2_hdr> {
        let is_ours = self.status().load(Ordering::Acquire) & libc::TP_STATUS_USER != 0;
        // SAFETY: the kernel has written the header, and leaves the slot alone until it is handed back.
        is_ours.then(|| unsafe { self.slot().cast::<libc::tpacket2_hdr>().read() })
    }

    /// When the oldest frame arrived, in nanoseconds of the wall clock.
    #[inline]
    pub fn peek(&self) -> Option<u64> {
        self.header()
            .map(|header| u64::from(header.tp_sec) * 1_000_000_000 + u64::from(header.tp_nsec))
    }

    #[inline]
    pub fn take(&mut self) -> Option<Slot<'_>> {
        self.header().map(|header| Slot {
            ring: self,
            header,
            was_read: false,
        })
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // SAFETY: this is the mapping from `new`, and no slot outlives the ring.
        unsafe { libc::munmap(self.memory.cast(), self.blocks * BLOCK_BYTES) };
    }
}

impl Slot<'_> {
    fn has(&self, flag: u32) -> bool {
        self.header.tp_status & flag != 0
    }

    /// The kernel takes the outer VLAN tag off, and tells it here.
    fn tag(&self) -> Option<[u8; TAG_BYTES]> {
        let protocol = if self.has(libc::TP_STATUS_VLAN_TPID_VALID) {
            self.header.tp_vlan_tpid
        } else {
            libc::ETH_P_8021Q as u16
        };
        self.has(libc::TP_STATUS_VLAN_VALID)
            .then(|| (u32::from(protocol) << 16 | u32::from(self.header.tp_vlan_tci)).to_be_bytes())
    }

    /// With the offload header and the tag.
    #[inline]
    pub fn length(&self) -> usize {
        Offload::LENGTH + self.header.tp_len as usize + self.tag().map_or(0, |_| TAG_BYTES)
    }

    /// Fills a buffer of [`Self::length`] bytes. False if the kernel had no room for the rest of a long frame.
    #[inline]
    pub fn read(&mut self, buffer: &mut [u8]) -> bool {
        let tag = self.tag();
        let Some(untagged) = buffer.get_mut(tag.map_or(0, |_| TAG_BYTES)..) else {
            return false;
        };
        self.was_read = true;
        let start = usize::from(self.header.tp_mac).saturating_sub(Offload::LENGTH);
        if self.has(libc::TP_STATUS_COPY) {
            if !self.ring.socket.read_queued(untagged) {
                return false;
            }
        } else if self.header.tp_snaplen == self.header.tp_len
            && start + untagged.len() <= SLOT_BYTES
        {
            // SAFETY: the bytes lie within the slot, which is ours until this value is dropped.
            untagged.copy_from_slice(unsafe {
                std::slice::from_raw_parts(self.ring.slot().add(start), untagged.len())
            });
        } else {
            return false;
        }
        tag.is_none_or(|tag| Offload::restore_tag(buffer, tag).is_some())
    }
}

impl Drop for Slot<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.was_read && self.has(libc::TP_STATUS_COPY) {
            // Keeps the queue in step with the ring.
            self.ring.socket.read_queued(&mut [0; Offload::LENGTH]);
        }
        self.ring.has_given = true;
        self.ring
            .status()
            .store(libc::TP_STATUS_KERNEL, Ordering::Release);
        self.ring.next = if self.ring.next + 1 == self.ring.blocks * SLOTS_A_BLOCK {
            0
        } else {
            self.ring.next + 1
        };
    }
}
