//! The earliest of many deadlines, each of which may move at any time.

use crate::units::Time;

/// A tournament tree: the leaves are the slots' deadlines, and each inner node holds the earlier of its children.
/// Ties go to the lower slot, which keeps simulations repeatable.
pub struct Agenda {
    nodes: Vec<(Time, u32)>,
}

impl Default for Agenda {
    fn default() -> Self {
        Self { nodes: vec![(Time::NEVER, 0); 2] }
    }
}

impl Agenda {
    #[inline]
    pub fn earliest(&self) -> (Time, usize) {
        let (time, slot) = self.nodes[1];
        (time, slot as usize)
    }

    #[inline]
    pub fn deadline(&self, slot: usize) -> Time {
        self.nodes.get(self.nodes.len() / 2 + slot).map_or(Time::NEVER, |leaf| leaf.0)
    }

    #[inline]
    pub fn set(&mut self, slot: usize, deadline: Time) {
        while slot >= self.nodes.len() / 2 {
            self.grow();
        }
        let mut node = self.nodes.len() / 2 + slot;
        let mut winner = (deadline, slot as u32);
        while node > 0 && self.nodes[node] != winner {
            self.nodes[node] = winner;
            winner = winner.min(self.nodes[node ^ 1]);
            node /= 2;
        }
    }

    #[cold]
    fn grow(&mut self) {
        let slots = self.nodes.len();
        let mut nodes = vec![(Time::NEVER, 0); slots * 2];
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
            let (slot, deadline) = (random.random_range(0..plain.len()), Time(random.random_range(0..50)));
            agenda.set(slot, deadline);
            plain[slot] = deadline;
            assert_eq!(Some(agenda.earliest()), plain.iter().copied().zip(0..).min());
        }
    }
}
