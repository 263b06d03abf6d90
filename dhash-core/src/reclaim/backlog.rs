//! The sealed bags that their writers have given up, which any thread may run, oldest first.

use std::collections::VecDeque;
use std::ops::DerefMut;
use std::sync::atomic::AtomicUsize;

use super::bag::Sealed;
use crate::sync::Ordering::Relaxed;
use crate::sync::uncounted::Mutex;
use crate::sync::{Patience, Stack};

#[derive(Default)]
pub(super) struct Backlog {
    /// The newest bags. Adding one takes no lock.
    arrivals: Stack<Sealed>,
    /// The others, sorted by tick. Only `flush` ever waits for the lock.
    queue: Mutex<VecDeque<Sealed>>,
    /// At least the number of bags in both.
    len: AtomicUsize,
}

impl Backlog {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    pub(super) fn push(&self, sealed: Sealed) {
        self.len.fetch_add(1, Relaxed);
        self.arrivals.push(sealed);
    }

    fn lock(&self, patience: Patience) -> Option<impl DerefMut<Target = VecDeque<Sealed>>> {
        let mut queue = patience.lock(&self.queue)?;
        for sealed in self.arrivals.take_all() {
            let index = queue.partition_point(|other| other.tick <= sealed.tick);
            queue.insert(index, sealed);
        }
        Some(queue)
    }

    pub(super) fn oldest_tick(&self, patience: Patience) -> Option<u64> {
        self.lock(patience)?.front().map(|oldest| oldest.tick)
    }

    /// Takes the oldest bag, unless it is later than `expired`.
    pub(super) fn pop(&self, expired: u64, patience: Patience) -> Option<Sealed> {
        let mut queue = self.lock(patience)?;
        queue.front().filter(|oldest| oldest.tick <= expired)?;
        self.len.fetch_sub(1, Relaxed);
        let oldest = queue.pop_front();
        if queue.len() * 8 < queue.capacity() {
            queue.shrink_to_fit();
        }
        oldest
    }

    /// Takes every bag, for a map that is being dropped.
    pub(super) fn take_all(&mut self) -> impl Iterator<Item = Sealed> {
        let queue = self.queue.get_mut().unwrap_or_else(std::sync::PoisonError::into_inner);
        queue.drain(..).chain(self.arrivals.take_all())
    }
}
