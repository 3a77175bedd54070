//! A queue under a [`Discipline`]. The discipline holds small stand-ins for the packets, while the
//! packets themselves stay here. So a discipline need not know what a driver's packets look like,
//! and cannot upset the link's account of them.

use slab::Slab;

use super::Surroundings;
use super::backlog::Backlog;
use crate::link::{Body, Class, DropReason, Handle, Timed};
use crate::queue::{self, Context, Discipline, Verdict};
use crate::wire::Info;

struct Stored<B: Body> {
    /// The packet's place in the order of arrival.
    serial: u64,
    item: Timed<B>,
}

pub struct ManagedQueue<B: Body> {
    discipline: Box<dyn Discipline>,
    packets: Slab<Stored<B>>,
    arrivals: u64,
    /// What the discipline drops during a call. It is kept between calls to save allocations.
    dropped: Vec<queue::Packet>,
    pub backlog: Backlog,
}

impl<B: Body> ManagedQueue<B> {
    pub fn new(discipline: Box<dyn Discipline>) -> Self {
        Self {
            discipline,
            packets: Slab::new(),
            arrivals: 0,
            dropped: Vec::new(),
            backlog: Backlog::default(),
        }
    }

    /// Lets the discipline judge an arrival, and returns false if it is dropped. A signal of
    /// congestion is a mark if both the link and the packet use ECN, and otherwise a drop.
    ///
    /// `room` is the part of the buffer's limit that this queue may fill. It counts bytes or
    /// packets, as the limit does.
    pub fn admit(&mut self, info: &mut Info, room: u64, link: &mut Surroundings) -> bool {
        // The arrival is only lent to the discipline, so it needs no slot yet.
        let mut arrival = queue::Packet::new(usize::MAX, link.now, info);
        let is_admitted = self.call(room, link, |discipline, context| {
            match discipline.admit(&arrival, context) {
                Verdict::Accept => true,
                Verdict::Signal => context.link_marks && context.mark(&mut arrival),
                Verdict::Drop => false,
            }
        });
        info.ecn = arrival.ecn();
        if !is_admitted {
            link.ledger
                .count_drop(Class::of_kind(info.kind), DropReason::Aqm);
        }
        is_admitted
    }

    pub fn push(&mut self, item: Timed<B>) {
        let entry = self.packets.vacant_entry();
        let stand_in = queue::Packet::new(entry.key(), item.time, item.packet.info());
        self.backlog.add(item.packet.info());
        entry.insert(Stored {
            serial: self.arrivals,
            item,
        });
        self.arrivals += 1;
        self.discipline.enqueue(stand_in);
    }

    /// Returns the packet to send, or `None` if the discipline dropped all that it had.
    pub fn pop(&mut self, room: u64, link: &mut Surroundings) -> Option<Timed<B>> {
        let chosen = self.call(room, link, |discipline, context| {
            discipline.dequeue(context)
        });
        let Some(stand_in) = chosen else {
            assert!(
                self.packets.is_empty(),
                "the queue discipline `{}` returned nothing from `dequeue`, but was given {} \
                 packets that it has neither returned nor dropped through its `Context`",
                link.config.queue.name,
                self.packets.len(),
            );
            return None;
        };
        Some(self.take(stand_in))
    }

    /// One of the waiting packets, if there are any.
    pub fn any_packet(&self) -> Option<&Timed<B>> {
        // An empty slab would still search all the slots that it has ever used.
        if self.packets.is_empty() {
            return None;
        }
        let (_, stored) = self.packets.iter().next()?;
        Some(&stored.item)
    }

    /// Takes out the packet that the discipline gives up to make room in a full buffer. The caller
    /// counts the drop.
    pub fn evict(&mut self) -> Option<Timed<B>> {
        let stand_in = self.discipline.evict()?;
        Some(self.take(stand_in))
    }

    /// Whether a full buffer drops one of the waiting packets, and not the one that arrives.
    pub fn evicts_for_arrivals(&self) -> bool {
        self.discipline.evicts_for_arrivals()
    }

    /// All the packets, oldest first.
    pub fn into_packets(mut self) -> Vec<Timed<B>> {
        let mut stored: Vec<_> = self.packets.drain().collect();
        stored.sort_by_key(|stored| stored.serial);
        stored.into_iter().map(|stored| stored.item).collect()
    }

    /// Calls a method of the discipline, and then counts and frees the packets that it dropped.
    #[inline]
    fn call<T>(
        &mut self,
        room: u64,
        link: &mut Surroundings,
        method: impl FnOnce(&mut dyn Discipline, &mut Context) -> T,
    ) -> T {
        // One packet is let in however small the room is. Without this floor, that packet alone
        // could make `fill` far greater than 1.
        let room = room.max(link.config.buffer.cost_of_full_packet());
        let mut context = Context {
            now: link.now,
            rate: link.config.capacity.mean(),
            fill: link.config.buffer.used_by(&self.backlog) as f64 / room as f64,
            link_marks: link.config.ecn,
            random: link.random,
            marks: &mut link.ledger.ecn_marks,
            l4s_marks: &mut link.ledger.l4s_marks,
            dropped: &mut self.dropped,
        };
        let answer = method(self.discipline.as_mut(), &mut context);
        while let Some(stand_in) = self.dropped.pop() {
            let kind = self.take(stand_in).packet.info().kind;
            link.ledger
                .count_drop(Class::of_kind(kind), DropReason::Aqm);
        }
        answer
    }

    /// Exchanges a stand-in for its packet, which gets any mark that the discipline has set.
    #[inline]
    fn take(&mut self, stand_in: queue::Packet) -> Timed<B> {
        let mut item = self.packets.remove(stand_in.slot).item;
        self.backlog.remove(item.packet.info());
        item.packet.info_mut().ecn = stand_in.ecn();
        item
    }
}
