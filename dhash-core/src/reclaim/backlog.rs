//! The sealed bags that their writers have given up, which any thread may run.
//!
//! With more busy threads than cores, nearly all garbage passes through here, and some thread is
//! nearly always preempted while it does so. The backlog is therefore a chain of queues. A thread
//! that finds one locked goes on to the next, so a preempted thread holds back only its own queue,
//! which meanwhile does not grow.

use std::collections::VecDeque;
use std::iter;
use std::sync::atomic::AtomicU64;

use super::bag::{Bag, Sealed};
use crate::sync::Ordering::Relaxed;
use crate::sync::uncounted::Mutex;
use crate::sync::{OnceBox, Patience};

const EMPTY: u64 = u64::MAX;

/// One queue, and the rest of the chain.
pub(super) struct Backlog {
    /// In order of arrival, which is close to that of the ticks. Only `flush` ever waits for the lock.
    bags: Mutex<VecDeque<Sealed>>,
    /// The tick of the first bag, or [`EMPTY`]. It is written under the lock, and read as a hint.
    first_tick: AtomicU64,
    /// Made when a thread that has a bag to add finds this queue locked.
    next: OnceBox<Self>,
}

impl Backlog {
    pub(super) fn new() -> Self {
        Self { bags: Mutex::default(), first_tick: AtomicU64::new(EMPTY), next: OnceBox::default() }
    }

    pub(super) fn push(&self, sealed: Sealed) {
        let mut queue = self;
        loop {
            if let Some(mut bags) = Patience::None.lock(&queue.bags) {
                bags.push_back(sealed);
                return queue.first_tick.store(bags[0].tick, Relaxed);
            }
            queue = queue.next.get_or_init(Self::new);
        }
    }

    /// Takes bags from the front of each queue for as long as their ticks have expired. No lock is
    /// held between bags, nor during `has_expired`, which can take a system call.
    pub(super) fn take_expired(
        &self,
        has_expired: impl Fn(u64) -> bool + Copy,
        patience: Patience,
    ) -> impl Iterator<Item = Bag> {
        iter::successors(Some(self), |queue| queue.next.get())
            .flat_map(move |queue| iter::from_fn(move || queue.pop(has_expired, patience)))
    }

    fn pop(&self, has_expired: impl Fn(u64) -> bool, patience: Patience) -> Option<Bag> {
        loop {
            let tick = self.first_tick.load(Relaxed);
            if tick == EMPTY || !has_expired(tick) {
                return None;
            }
            let mut bags = patience.lock(&self.bags)?;
            // Otherwise another thread has taken that bag.
            if bags.front()?.tick <= tick {
                let first = bags.pop_front()?;
                self.first_tick.store(bags.front().map_or(EMPTY, |next| next.tick), Relaxed);
                if bags.len() * 8 < bags.capacity() {
                    bags.shrink_to_fit();
                }
                return Some(first.bag);
            }
        }
    }
}
