//! One map's garbage: which thread runs it, and when.

use std::alloc::Layout;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, AtomicU32};

use super::backlog::{Backlog, Poll};
use super::bag::{Bag, DropParts, Freed, Part, Sealed};
use super::cache::{Attempt, Cache, Contents, MoreCaches};
use super::readers::{Departure, Readers};
use super::registry::Slot;
use super::sealed::Library;
use crate::memory::{Deferred, Kind, Pool};
use crate::sync::Ordering::{Acquire, Relaxed};
use crate::sync::uncounted::AtomicPtr;
use crate::sync::{AtomicUsize, Backoff, Stack};
use crate::thread::{Activity, Local, MAINTENANCE_PERIOD};
use crate::unwind::{FirstPanic, on_exit};

/// The bags of the backlog that a write runs: more than it seals, so that the backlog shrinks.
const BAGS_PER_WRITE: usize = 3;
/// The bags of a piece, besides as many as the thread has added itself. If more have expired, it
/// goes on after its next guard.
const BAGS_PER_TURN: usize = 32;
/// The caches that periodic maintenance looks at, besides the first.
const CACHES_PER_TURN: usize = 8;
/// How often `flush` waits for a thread that is looking at the backlog. In the child of a fork,
/// that thread may no longer exist.
const FLUSH_PATIENCE: usize = 1000;

/// How much of the garbage a thread is to see to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Effort {
    /// A piece of the backlog, because this thread's guard held it back.
    Piece,
    /// That, and a look for idle caches.
    Periodic,
    /// All of the backlog, and what all the caches hold.
    Flush,
}

/// `repr(C)` keeps what every operation reads in the cache line of the map's root.
#[repr(C)]
pub(crate) struct Collector {
    pub(super) more: AtomicPtr<MoreCaches>,
    pub(crate) readers: Readers,
    drop_parts: DropParts,
    library: Option<Arc<dyn Library>>,
    /// By [`Kind`].
    pub(super) pools: [Pool; 2],
    pub(super) backlog: Backlog,
    /// Garbage that a panic left in doubt, which runs only when the map is dropped.
    orphans: Stack<Part>,
    /// The address at which passes begin. Only a hint.
    pub(crate) pass_start: std::sync::atomic::AtomicUsize,
    /// The part of the entry count that the caches have reported.
    pub(super) total: AtomicUsize,
    /// The temporary caches that exist now.
    pub(super) temporaries: AtomicU32,
    /// How often a write found the first cache taken, until there are more.
    pub(super) collisions: AtomicU16,
    /// The caches besides the first whose share of the count may not be zero.
    pub(super) listed: AtomicU16,
    pub(super) first: Cache,
}

impl Collector {
    pub(crate) fn new(
        [node, value]: [Layout; 2],
        drop_parts: DropParts,
        library: Option<Arc<dyn Library>>,
    ) -> Self {
        Self {
            more: AtomicPtr::default(),
            readers: Readers::new(library.is_none()),
            drop_parts,
            library,
            pools: [Pool::new(Kind::Node, node), Pool::new(Kind::Value, value)],
            backlog: Backlog::default(),
            orphans: Stack::default(),
            pass_start: 0.into(),
            total: AtomicUsize::new(0),
            temporaries: AtomicU32::new(0),
            collisions: AtomicU16::new(0),
            listed: AtomicU16::new(0),
            first: Cache::new(0),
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

    #[inline(always)]
    pub(super) fn more(&self) -> Option<&MoreCaches> {
        // SAFETY: the collector owns it. Acquire pairs with `MoreCaches::get_or_install`.
        unsafe { self.more.load(Acquire).as_ref() }
    }

    fn caches(&self) -> impl Iterator<Item = &Cache> {
        let more = self.more().into_iter();
        let more = more.flat_map(|more| (1..more.end()).filter_map(|index| more.get(index)));
        std::iter::once(&self.first).chain(more)
    }

    fn is_past(&self, tick: u64, exact: bool) -> bool {
        self.readers.is_past(tick, exact)
            && self.library.as_ref().is_none_or(|it| it.is_past(tick, self.readers.now()))
    }

    pub(super) fn try_take(
        &self,
        cache: &Cache,
        may_revoke: impl FnOnce() -> bool,
        exact: bool,
    ) -> Attempt {
        cache.try_take(may_revoke, || self.readers.advance(), |tick| self.is_past(tick, exact))
    }

    /// Waits until every guard that exists now has ended. This thread must hold none.
    pub(crate) fn synchronize(&self) {
        let (tick, mut backoff) = (self.readers.advance(), Backoff::default());
        while !self.is_past(tick, true) {
            backoff.wait();
        }
    }

    /// Ends a guard, and does any maintenance that is due, which may run destructors.
    #[inline(always)]
    pub(crate) fn leave(&self, slot: &Slot) {
        if self.readers.leave(slot) {
            self.depart(slot);
        }
    }

    #[cold]
    #[inline(never)]
    fn depart(&self, slot: &Slot) {
        match Readers::depart(slot) {
            Departure::Borrowed => self.count_guard(),
            Departure::Periodic => self.maintain(Effort::Periodic),
            Departure::HeldGarbage => self.maintain(Effort::Piece),
        }
    }

    /// Like ending a guard and beginning another.
    pub(crate) fn refresh(&self, slot: &Slot) {
        if self.readers.refresh(slot) { self.maintain(Effort::Piece) } else { self.count_guard() }
    }

    /// Follows the end of a guard that has no kept slot to count it.
    #[inline]
    pub(crate) fn count_guard(&self) {
        if Local::with(|local| local.countdown.replace(local.countdown.get() - 1)) == 1 {
            Local::with(|local| local.countdown.set(MAINTENANCE_PERIOD));
            self.maintain(Effort::Periodic);
        }
    }

    /// Has the guards that hold the backlog back, this thread's among them, drain it as they end.
    fn drain_on_unpin(&self) {
        if self.backlog.len() == 0 {
            return;
        }
        // A scan marks the slots in its way.
        self.readers.is_past(self.readers.now().saturating_sub(1), true);
        self.note_own_bag();
    }

    /// Has this thread do maintenance after its next guard.
    pub(super) fn hasten_maintenance(&self) {
        self.readers.hasten_maintenance();
        Local::with(|local| local.countdown.set(1));
    }

    /// Has this thread run one more bag, and soon, even if its guard is a library's.
    fn note_own_bag(&self) {
        Local::with(|local| {
            local.countdown.set(1);
            local.backlog.set((self.readers.key(), self.take_own_bags() + 1));
        });
    }

    fn take_own_bags(&self) -> usize {
        Local::with(|local| match local.backlog.get() {
            (key, _) if key == self.readers.key() => local.backlog.take().1,
            _ => 0,
        })
    }

    fn seal_into_backlog(&self, bag: Bag) {
        if !bag.is_empty() {
            self.backlog.push(Sealed { tick: self.readers.advance(), bag });
        }
    }

    /// Retires something large, which should not wait for a bag to fill.
    ///
    /// # Safety
    ///
    /// No guard that begins from now on can reach it.
    pub(crate) unsafe fn retire_promptly(&self, garbage: Deferred) {
        self.seal_into_backlog(Bag { parts: Vec::new(), others: vec![garbage] });
        self.drain_on_unpin();
    }

    /// Keeps garbage that may still be linked until the map is dropped.
    #[cold]
    pub(crate) fn orphan(&self, part: Part) {
        self.orphans.push(part);
    }

    /// A writer's share of the work: the bag that it sealed last time, and a few of the backlog.
    ///
    /// # Safety
    ///
    /// A guard of this map is held.
    pub(super) unsafe fn collect(&self, previous: Option<Sealed>) {
        let reclaiming = Activity::Reclaiming.begin(self.readers.key());
        let run = |mut bag: Bag| {
            let (mut freed, mut panic) = (Freed::default(), FirstPanic::default());
            // SAFETY: callers pass expired bags, and the guard is the caller's promise.
            unsafe {
                bag.run(self.drop_parts, &mut freed, &mut panic);
                self.begin_write().writer().recycle(&mut freed, bag);
            }
            panic.resume_unless_unwinding();
        };
        match previous {
            Some(sealed) if reclaiming.is_some() && self.is_past(sealed.tick, false) => {
                run(sealed.bag);
            }
            Some(sealed) => {
                self.backlog.push(sealed);
                self.note_own_bag();
            }
            None => {}
        }
        for _ in 0..reclaiming.as_ref().map_or(0, |_| BAGS_PER_WRITE) {
            match self.backlog.poll(|tick| self.is_past(tick, false)) {
                Poll::Expired(sealed) => run(sealed.bag),
                Poll::Nothing | Poll::Contended => break,
            }
        }
    }

    /// Moves a cache's garbage to the backlog, and its cells to the pools.
    ///
    /// # Safety
    ///
    /// A guard of this map is held.
    pub(super) unsafe fn empty_cache(&self, contents: &mut Contents) {
        if let Some(sealed) = contents.sealed.take() {
            self.backlog.push(*sealed);
        }
        self.seal_into_backlog(std::mem::take(&mut contents.open));
        for kind in Kind::ALL {
            // SAFETY: the caller's promise.
            unsafe { contents.supplies[kind as usize].return_to(&self.pools[kind as usize], kind) };
        }
    }

    /// Runs `work` under a guard of its own, whose end runs no destructor.
    pub(crate) fn guarded<T>(&self, work: impl FnOnce() -> T) -> T {
        let slot = self.readers.enter_borrowed();
        let _leave = on_exit(|| self.readers.leave_quietly(slot));
        work()
    }

    /// Empties a cache unless a write is using it, and returns whether it did.
    fn sweep(&self, cache: &Cache, exact: bool) -> bool {
        let is_taken = matches!(self.try_take(cache, || true, exact), Attempt::Taken);
        if is_taken {
            // SAFETY: the cache is locked, and `guarded` holds a guard.
            unsafe {
                let contents = &mut *cache.contents.get();
                self.guarded(|| self.empty_cache(contents));
                self.unlist(cache, contents);
                (contents.room, contents.next_room) = (0, contents.next_room / 2);
                cache.unlock(true);
            }
        }
        is_taken
    }

    /// Empties some of the caches that have stayed idle, and returns whether there were any.
    fn sweep_idle(&self) -> bool {
        let more = self.more().into_iter().flat_map(|more| {
            let count = CACHES_PER_TURN.min(more.end());
            let start = more.next_swept.fetch_add(count, Relaxed) % more.end();
            (start..start + count).filter_map(|index| more.get(index % more.end()))
        });
        let idle = std::iter::once(&self.first).chain(more).filter(|it| it.has_stayed_idle());
        idle.filter(|cache| self.sweep(cache, false)).count() > 0
    }

    /// Has all the garbage so far dropped as soon as its guards have ended. For the end of an
    /// operation that has removed much.
    pub(crate) fn hand_over(&self) {
        for cache in self.caches().filter(|cache| !cache.is_empty() && cache.is_at_hand()) {
            self.sweep(cache, false);
        }
        self.drain_on_unpin();
    }

    /// Runs all the garbage, of every thread, whose grace period is over.
    pub(crate) fn flush(&self) {
        self.readers.check_copy();
        self.maintain(Effort::Flush);
    }

    #[cold]
    #[inline(never)]
    fn maintain(&self, effort: Effort) {
        if effort != Effort::Flush && std::thread::panicking() {
            return;
        }
        let Some(_reclaiming) = Activity::Reclaiming.begin(self.readers.key()) else { return };
        let is_quiet = match effort {
            // A block may become empty in a later turn than the one that emptied the caches.
            Effort::Periodic => {
                self.sweep_idle()
                    || self.pools.iter().any(|pool| pool.may_trim(true))
                        && self.caches().all(Cache::is_empty)
            }
            Effort::Piece => self.caches().all(Cache::is_empty),
            Effort::Flush => {
                self.caches().filter(|it| !it.is_empty()).for_each(|it| _ = self.sweep(it, true));
                true
            }
        };
        if effort != Effort::Piece {
            self.readers.prune();
        }
        let mut budget = match effort {
            Effort::Flush => usize::MAX,
            Effort::Piece | Effort::Periodic => BAGS_PER_TURN + self.take_own_bags(),
        };
        // Each round can leave postponed nodes or empty blocks for the next.
        for round in 0..3 {
            if round > 0 {
                self.trim(is_quiet);
            }
            self.drain(effort, &mut budget);
            if budget == 0 {
                return self.hasten_maintenance();
            }
        }
    }

    /// Runs expired bags of the backlog, and takes their number off `budget`.
    fn drain(&self, effort: Effort, budget: &mut usize) {
        // Fixed now, so that bags which other threads add cannot keep this going.
        let mut left = self.backlog.len().min(*budget);
        if left == 0 {
            return;
        }
        let mut patience = if effort == Effort::Flush { FLUSH_PATIENCE } else { 0 };
        let (mut postponed, mut backoff) = (Bag::default(), Backoff::default());
        let (mut freed, mut panic) = (Freed::default(), FirstPanic::default());
        while left > 0 {
            match self.backlog.poll(|tick| self.is_past(tick, effort == Effort::Flush)) {
                Poll::Expired(mut sealed) => {
                    (left, *budget) = (left - 1, *budget - 1);
                    // SAFETY: it has expired.
                    unsafe { sealed.bag.run(self.drop_parts, &mut freed, &mut panic) };
                    self.return_cells(&mut freed);
                }
                Poll::Contended if patience > 0 => {
                    patience -= 1;
                    backoff.wait();
                }
                Poll::Nothing | Poll::Contended => left = 0,
            }
        }
        postponed.parts.append(&mut freed.postponed);
        self.seal_into_backlog(postponed);
        panic.resume_unless_unwinding();
    }

    fn return_cells(&self, freed: &mut Freed) {
        if freed.cells.iter().all(|cells| cells.is_empty()) {
            return;
        }
        self.guarded(|| {
            for kind in Kind::ALL {
                let cells = std::mem::take(&mut freed.cells[kind as usize]);
                // SAFETY: they are from this map's garbage, and `guarded` holds a guard.
                unsafe { cells.return_to(&self.pools[kind as usize], kind) };
            }
        });
    }

    /// Retires the pools' empty blocks. A map that is being written to keeps one of each kind.
    fn trim(&self, is_quiet: bool) {
        let mut bag = Bag::default();
        for pool in self.pools.iter().filter(|pool| pool.may_trim(is_quiet)) {
            // SAFETY: `guarded` holds a guard.
            self.guarded(|| unsafe { pool.trim(is_quiet, &mut |block| bag.others.push(block)) });
        }
        self.seal_into_backlog(bag);
    }

    /// Takes all the garbage, for a map that is being dropped.
    pub(crate) fn take_all(&mut self) -> Bag {
        let mut all = Bag::default();
        self.backlog.take_all().for_each(|sealed| all.append(sealed.bag));
        for cache in self.caches() {
            // SAFETY: `&mut self` excludes every other user.
            let contents = unsafe { &mut *cache.contents.get() };
            all.append(std::mem::take(&mut contents.open));
            contents.sealed.take().into_iter().for_each(|sealed| all.append(sealed.bag));
        }
        all.parts.append(&mut self.orphans.take_all());
        all
    }
}

impl Drop for Collector {
    fn drop(&mut self) {
        let more = self.more.load(Relaxed);
        if !more.is_null() {
            // SAFETY: boxed in `MoreCaches::get_or_install`.
            drop(unsafe { Box::from_raw(more) });
        }
    }
}
