//! All that one map has for reclamation, and the maintenance that threads do as their guards end.

use std::alloc::Layout;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use super::backlog::Backlog;
use super::bag::{Bag, DropParts, Freed, Part, Sealed};
use super::cache::{Cache, OwnCaches, WriterState};
use super::count::Count;
use super::readers::Readers;
use super::registry::Record;
use super::sealed::Library;
use super::slot::Seat;
use super::sweep::Sweeper;
use crate::memory::{Deferred, Kind, Pool};
use crate::sync::Ordering::Relaxed;
use crate::sync::uncounted::Mutex;
use crate::sync::{Backoff, Patience, Stack};
use crate::thread::Activity;
use crate::unwind::{FirstPanic, on_exit};

/// The most bags of other threads that one guard's end will run. If more have expired, the thread
/// goes on after its next guard.
const BAGS_PER_GUARD: usize = 32;

/// Where one of a map's guards sits.
pub(crate) type Ticket<'a> = super::readers::Ticket<'a, WriterState>;
pub(crate) type LocalTicket<'a> = super::readers::LocalTicket<'a, WriterState>;

#[repr(C)]
pub(crate) struct Collector {
    pub(crate) readers: Readers<WriterState>,
    pub(super) shared_cache: Cache,
    pub(super) own_caches: OwnCaches,
    pub(super) drop_parts: DropParts,
    /// Another crate's reclaimer, which must agree before a bag is run.
    library: Option<Arc<dyn Library>>,
    /// By [`Kind`].
    pub(super) pools: [Pool; 2],
    pub(super) backlog: Backlog,
    /// Garbage that a panic left in doubt, which runs only when the map is dropped.
    orphans: Stack<Part>,
    /// The address at which passes begin. Only a hint.
    pub(crate) pass_start: AtomicUsize,
    /// The number of entries for which room has been reserved.
    pub(crate) reserved: AtomicUsize,
    /// Held by the one thread that is sweeping. Only `flush` ever waits for it.
    pub(super) sweeper: Mutex<Sweeper>,
    pub(super) count: Count,
}

impl Collector {
    pub(crate) fn new(
        [node, value]: [Layout; 2],
        uses_huge_pages: bool,
        drop_parts: DropParts,
        library: Option<Arc<dyn Library>>,
    ) -> Self {
        let pool = |kind, cell| Pool::new(kind, cell, uses_huge_pages);
        Self {
            readers: Readers::new(library.is_none()),
            shared_cache: Cache::default(),
            own_caches: OwnCaches::default(),
            drop_parts,
            library,
            pools: [pool(Kind::Node, node), pool(Kind::Value, value)],
            backlog: Backlog::default(),
            orphans: Stack::default(),
            pass_start: 0.into(),
            reserved: 0.into(),
            sweeper: Mutex::default(),
            count: Count::default(),
        }
    }

    #[inline]
    pub(crate) fn nodes(&self) -> &Pool {
        &self.pools[Kind::Node as usize]
    }

    pub(crate) fn drop_parts(&self) -> DropParts {
        self.drop_parts
    }

    /// Panics if the map has cells in use, which the new function may not fit.
    #[track_caller]
    pub(crate) fn set_drop_parts(&mut self, drop_parts: DropParts) {
        assert!(self.pools.iter_mut().all(Pool::is_unused), "only a new map can be wrapped");
        self.drop_parts = drop_parts;
    }

    /// The number of entries, as [`Count::get`] gives it.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        let shared = std::iter::once(&self.shared_cache.credits);
        if self.own_caches.is_empty() {
            return self.count.get(shared);
        }
        self.guarded(|| {
            // SAFETY: a guard is held.
            let own = unsafe { self.own_caches.iter() };
            self.count.get(shared.chain(own.map(|cache| &cache.credits)))
        })
    }

    /// Like [`len`](Self::len), for a thread that may do nothing else with the map. It sweeps now and
    /// then, so that writers which have gone do not slow it for good. It runs no destructor.
    #[inline]
    pub(crate) fn len_and_sweep(&self) -> usize {
        if !self.own_caches.is_empty()
            && let Some(Record { slot, data, .. }) = self.readers.own_record()
            && slot.count_down(Seat::Len)
            && slot.restart_countdown(Seat::Len)
        {
            self.sweep_idle_caches(data);
        }
        self.len()
    }

    /// Whether the grace period of `tick` is known to be over, without a scan.
    pub(super) fn has_expired(&self, tick: u64, patience: Patience) -> bool {
        self.readers.has_expired(tick)
            && self
                .library
                .as_ref()
                .is_none_or(|it| it.is_past(tick, self.readers.now(), patience == Patience::Some))
    }

    pub(super) fn try_expire(&self, tick: u64, patience: Patience) -> bool {
        self.readers.try_expire(tick, patience) && self.has_expired(tick, patience)
    }

    /// Begins a grace period for all that this thread has unlinked, and returns its tick.
    fn begin_grace_period(&self) -> u64 {
        let tick = self.readers.stamp();
        self.readers.advance_past(tick);
        tick
    }

    /// Waits until every guard that exists now has ended. This thread must hold none.
    pub(crate) fn synchronize(&self) {
        let (tick, mut backoff) = (self.begin_grace_period(), Backoff::default());
        while !self.try_expire(tick, Patience::None) {
            backoff.wait();
        }
    }

    /// Runs `work` under a guard of its own, whose end runs no destructor.
    pub(crate) fn guarded<T>(&self, work: impl FnOnce() -> T) -> T {
        let ticket = self.readers.enter();
        let _leave = on_exit(|| ticket.leave());
        work()
    }

    /// Ends a guard, and does any maintenance that is due, which may run destructors.
    #[inline(always)]
    pub(crate) fn leave(&self, ticket: Ticket<'_>) {
        ticket.leave();
        self.count_down(ticket);
    }

    /// Like [`leave`](Self::leave), in less code.
    #[inline(always)]
    pub(crate) fn leave_local(&self, ticket: LocalTicket<'_>) {
        if ticket.exit().pass() {
            self.finish_exit(ticket);
        }
    }

    #[cold]
    #[inline(never)]
    fn finish_exit(&self, ticket: LocalTicket<'_>) {
        let ticket = ticket.expand();
        if ticket.record.slot.finish_exit(ticket.seat) {
            self.maintain(ticket);
        }
    }

    pub(crate) fn refresh_local<'a>(&'a self, local: &mut LocalTicket<'a>) {
        let (old, mut new) = (local.expand(), local.expand());
        self.readers.refresh(&mut new);
        *local = new.into();
        self.count_down(old);
    }

    /// Ends a guard and begins another.
    pub(crate) fn refresh<'a>(&'a self, ticket: &mut Ticket<'a>) {
        let old = *ticket;
        self.readers.refresh(ticket);
        self.count_down(old);
    }

    /// Follows the end of a guard of the library's.
    #[inline]
    pub(crate) fn after_library_guard(&self) {
        if let Some(record) = self.readers.own_record() {
            self.count_down(Ticket { record, seat: Seat::Library });
        }
    }

    #[inline(always)]
    fn count_down(&self, ticket: Ticket<'_>) {
        if ticket.record.slot.count_down(ticket.seat) {
            self.maintain(ticket);
        }
    }

    /// Puts a bag in the backlog, and has this thread see to it when its guard ends.
    pub(super) fn give_up(&self, sealed: Sealed) {
        self.backlog.push(sealed);
        if let Some(record) = self.readers.own_record() {
            record.data.bags_left.store(record.data.bags_left.load(Relaxed) + 1, Relaxed);
            record.slot.alert_all();
        }
    }

    pub(super) fn seal_and_give_up(&self, bag: Bag) {
        if !bag.is_empty() {
            self.give_up(Sealed { tick: self.begin_grace_period(), bag });
        }
    }

    /// Retires something large, which should not wait for a bag to fill.
    ///
    /// # Safety
    ///
    /// No guard that begins from now on can reach it.
    pub(crate) unsafe fn retire_promptly(&self, garbage: Deferred) {
        self.seal_and_give_up(Bag { parts: Vec::new(), others: vec![garbage] });
    }

    /// Keeps garbage that may still be linked until the map is dropped.
    #[cold]
    pub(crate) fn orphan(&self, part: Part) {
        self.orphans.push(part);
    }

    #[cold]
    #[inline(never)]
    fn maintain(&self, Ticket { record, seat }: Ticket<'_>) {
        let is_periodic = record.slot.restart_countdown(seat);
        // Another copy of this crate does not know which of the map's threads are running.
        if std::thread::panicking() || !self.readers.copy().is_current() {
            return;
        }
        let Some(_reclaiming) = Activity::Reclaiming.begin(self.readers.key()) else { return };
        if is_periodic {
            self.sweep_idle_caches(&record.data);
        }
        let mut budget = BAGS_PER_GUARD + record.data.bags_left.load(Relaxed) as usize;
        record.data.bags_left.store(0, Relaxed);
        self.drain_and_trim(&mut budget, Patience::None);
        if budget == 0 {
            record.slot.alert_all();
        }
    }

    /// Runs all the garbage, of every thread, whose grace period is over.
    pub(crate) fn flush(&self) {
        let writes = || self.readers.own_record().map(|it| it.data.borrowed_writes.load(Relaxed));
        self.readers.copy().check();
        let Some(_reclaiming) = Activity::Reclaiming.begin(self.readers.key()) else { return };
        // A round is repeated if its destructors wrote to the map. No chain of removals is longer
        // than the map, and the limit ends the work of destructors that always make more garbage.
        for _ in 0..=self.len() {
            self.sweep_all_caches();
            let before = writes();
            self.drain_and_trim(&mut { usize::MAX }, Patience::Some);
            if writes() == before {
                break;
            }
        }
    }

    fn drain_and_trim(&self, budget: &mut usize, patience: Patience) {
        self.drain(budget, patience);
        // Each round can leave postponed nodes or empty blocks for the next.
        for _ in 0..2 {
            self.trim();
            self.drain(budget, patience);
        }
    }

    /// Runs expired bags of the backlog, and takes their number off `budget`.
    fn drain(&self, budget: &mut usize, patience: Patience) {
        let (mut freed, mut panic) = (Freed::default(), FirstPanic::default());
        // Later bags are left to whoever adds them, so that they cannot cause scan after scan.
        let began = self.readers.now();
        for _ in 0..self.backlog.len().min(*budget) {
            // Asked without the backlog's lock, since it can take a system call.
            let oldest = self.backlog.oldest_tick(patience).filter(|&tick| tick <= began);
            let Some(tick) = oldest.filter(|&tick| self.try_expire(tick, patience)) else { break };
            let Some(mut sealed) = self.backlog.pop(tick, patience) else { continue };
            *budget -= 1;
            // SAFETY: the bag has expired.
            unsafe { sealed.bag.run(self.drop_parts, &mut freed, &mut panic) };
        }
        for (kind, cells) in Kind::ALL.into_iter().zip(freed.cells).filter(|it| !it.1.is_empty()) {
            // SAFETY: the cells are from that pool, and `guarded` holds a guard.
            self.guarded(|| unsafe { cells.return_to(&self.pools[kind as usize], kind) });
        }
        if !freed.postponed.is_empty() {
            // Not `give_up`, whose alert would have every guard try these nodes again.
            let bag = Bag { parts: freed.postponed, others: Vec::new() };
            self.backlog.push(Sealed { tick: self.begin_grace_period(), bag });
        }
        panic.resume_unless_unwinding();
    }

    /// Retires the pools' empty blocks, apart from the room that has been reserved.
    fn trim(&self) {
        let mut bag = Bag::default();
        for (kind, pool) in Kind::ALL.into_iter().zip(&self.pools) {
            if pool.may_trim() {
                let reserved = if kind == Kind::Node { self.reserved.load(Relaxed) } else { 0 };
                let kept = if reserved == 0 { 0 } else { reserved.saturating_sub(self.len()) };
                // SAFETY: `guarded` holds a guard.
                self.guarded(|| unsafe { pool.trim(kept, &mut |block| bag.others.push(block)) });
            }
        }
        self.seal_and_give_up(bag);
    }

    /// Takes all the garbage, for a map that is being dropped.
    pub(crate) fn take_all(&mut self) -> Bag {
        let mut all = Bag::default();
        self.backlog.take_all().for_each(|sealed| all.append(sealed.bag));
        // SAFETY: `&mut self` excludes every other user.
        for cache in unsafe { self.own_caches.iter() }.chain([&self.shared_cache]) {
            // SAFETY: as above.
            let contents = unsafe { &mut *cache.contents.get() };
            contents.sealed.drain(..).for_each(|sealed| all.append(sealed.bag));
            all.append(std::mem::take(&mut contents.open));
        }
        all.parts.append(&mut self.orphans.take_all());
        all
    }
}
