//! The earliest of many deadlines, each of which may move at any time.

use crate::cache::prefetch;
use crate::units::Time;

/// A tournament tree: the leaves are the slots' deadlines, and each inner node holds the earlier of its children.
/// Ties go to the lower slot, which keeps simulations repeatable.
pub struct Agenda {
    /// The deadline above the slot, so that one comparison settles both.
    nodes: Vec<u128>,
}

const UNSET: u128 = (Time::NEVER.0 as u128) << 64;

impl Default for Agenda {
    fn default() -> Self {
        Self {
            nodes: vec![UNSET; 2],
        }
    }
}

impl Agenda {
    #[inline]
    pub fn earliest(&self) -> (Time, usize) {
        (
            Time((self.nodes[1] >> 64) as u64),
            self.nodes[1] as u64 as usize,
        )
    }

    #[inline]
    pub fn deadline(&self, slot: usize) -> Time {
        self.nodes
            .get(self.nodes.len() / 2 + slot)
            .map_or(Time::NEVER, |leaf| Time((leaf >> 64) as u64))
    }

    /// The lowest levels above a slot, which few other slots share.
    #[inline]
    pub fn prefetch(&self, slot: usize) {
        (0..4)
            .filter_map(|level| self.nodes.get((self.nodes.len() / 2 + slot) >> level))
            .for_each(prefetch);
    }

    #[inline]
    pub fn set(&mut self, slot: usize, deadline: Time) {
        while slot >= self.nodes.len() / 2 {
            self.grow();
        }
        let (nodes, mut winner) = (
            &mut self.nodes[..],
            u128::from(deadline.0) << 64 | slot as u128,
        );
        let mut node = nodes.len() / 2 + slot;
        while node > 1 && nodes[node] != winner {
            nodes[node] = winner;
            winner = winner.min(nodes[node ^ 1]);
            node /= 2;
        }
        nodes[node] = winner;
    }

    #[cold]
    fn grow(&mut self) {
        let slots = self.nodes.len();
        let mut nodes = vec![UNSET; slots * 2];
        nodes[slots..slots + slots / 2].copy_from_slice(&self.nodes[slots / 2..]);
        for node in (1..slots).rev() {
            nodes[node] = nodes[2 * node].min(nodes[2 * node + 1]);
        }
        self.nodes = nodes;
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::random::Seed;

    #[test]
    fn agrees_with_a_linear_search() {
        let mut random = Seed(1).generator();
        let (mut agenda, mut plain) = (Agenda::default(), [Time::NEVER; 37]);
        for _ in 0..5000 {
            let (slot, deadline) = (
                random.random_range(0..plain.len()),
                Time(random.random_range(0..50)),
            );
            agenda.set(slot, deadline);
            plain[slot] = deadline;
            assert_eq!(
                Some(agenda.earliest()),
                plain.iter().copied().zip(0..).min()
            );
        }
    }
}
