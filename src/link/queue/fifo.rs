use std::collections::VecDeque;

use super::{Backlog, Context, Discipline};
use crate::cache::prefetch_after;
use crate::link::{Body, Timed};

/// Drop-tail, and the store that the other disciplines build on.
pub struct Fifo<B> {
    items: VecDeque<Timed<B>>,
    backlog: Backlog,
}

impl<B> Default for Fifo<B> {
    fn default() -> Self {
        Self {
            items: VecDeque::new(),
            backlog: Backlog::default(),
        }
    }
}

impl<B> Fifo<B> {
    #[inline]
    pub fn pop_oldest(&mut self) -> Option<Timed<B>> {
        self.items.front().inspect(|first| prefetch_after(*first));
        self.items
            .pop_front()
            .inspect(|item| self.backlog.remove(&item.packet.info))
    }

    pub fn pop_newest(&mut self) -> Option<Timed<B>> {
        self.items
            .pop_back()
            .inspect(|item| self.backlog.remove(&item.packet.info))
    }
}

impl<B: Body> Discipline<B> for Fifo<B> {
    #[inline]
    fn push(&mut self, item: Timed<B>) {
        self.backlog.add(&item.packet.info);
        prefetch_after(self.items.push_back_mut(item));
    }

    fn pop(&mut self, _: &mut Context) -> Option<Timed<B>> {
        self.pop_oldest()
    }

    fn shed(&mut self) -> Option<Timed<B>> {
        self.pop_newest()
    }

    fn drain(&mut self) -> Vec<Timed<B>> {
        std::mem::take(self).items.into()
    }

    #[inline]
    fn backlog(&self) -> &Backlog {
        &self.backlog
    }
}
