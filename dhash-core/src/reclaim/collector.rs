//! All that one map has for reclamation, and the maintenance that threads do as their guards end.

use std::sync::Arc;

use super::backlog::Backlog;
use super::bag::{Bag, DropParts, Freed, Part, Sealed};
use super::cache::{Cache, OwnCaches};
use super::readers::{Readers, Scope};
use super::registry::Record;
use super::sealed::Library;
use super::slot::{Cause, Seat};
use super::sweep::Sweeper;
use crate::count::{Count, Tally};
use crate::memory::{Deferred, Pools};
use crate::sync::Ordering::Relaxed;
use crate::sync::uncounted::Mutex;
use crate::sync::{Backoff, Patience, Stack};
use crate::thread::Activity;
use crate::unwind::{FirstPanic, on_exit};

/// The most bags that one guard's end will run, beyond those that its thread owes. If more have
/// expired, the thread goes on after its next guard.
const BAGS_PER_GUARD: usize = 32;
/// A thread sweeps once in this many calls of `len`.
const LEN_CALLS_PER_SWEEP: u16 = 1024;

#[repr(C)]
pub(crate) struct Collector {
    pub(crate) readers: Readers,
    pub(super) shared_cache: Cache,
    pub(super) own_caches: OwnCaches,
    pub(crate) drop_parts: DropParts,
    /// Another crate's reclaimer, which must agree before a bag is run.
    library: Option<Arc<dyn Library>>,
    pub(crate) pools: Pools,
    pub(super) backlog: Backlog,
    /// Garbage that a panic left in doubt, which runs only when the map is dropped.
    orphans: Stack<Part>,
    /// Held by the one thread that is sweeping. Only `flush` ever waits for it.
    pub(super) sweeper: Mutex<Sweeper>,
    /// By [`Tally`].
    pub(super) counts: [Count; 2],
}

impl Collector {
    pub(crate) fn new(
        pools: Pools,
        drop_parts: DropParts,
        library: Option<Arc<dyn Library>>,
    ) -> Self {
        Self {
            readers: Readers::new(library.is_none()),
            shared_cache: Cache::default(),
            own_caches: OwnCaches::default(),
            drop_parts,
            library,
            pools,
            backlog: Backlog::new(),
            orphans: Stack::default(),
            sweeper: Mutex::default(),
            counts: Default::default(),
        }
    }

    /// One of the counts, as [`Count::get`] gives it.
    #[inline]
    pub(crate) fn len(&self, tally: Tally) -> usize {
        let (count, shared) = (&self.counts[tally as usize], [&self.shared_cache].into_iter());
        if self.own_caches.is_empty() {
            return count.get(shared.map(|cache| &cache.credits[tally as usize]));
        }
        self.guarded(|| {
            // SAFETY: a guard is held.
            let caches = shared.chain(unsafe { self.own_caches.iter() });
            count.get(caches.map(|cache| &cache.credits[tally as usize]))
        })
    }

    /// Like [`len`](Self::len), for a thread that may do nothing else with the map. It sweeps now and
    /// then, so that writers which have gone do not slow it for good. It runs no destructor.
    #[inline]
    pub(crate) fn len_and_sweep(&self, tally: Tally) -> usize {
        if !self.own_caches.is_empty() {
            let (record, _token) = self.readers.registry.own();
            let calls = record.slot.len_calls.load(Relaxed).wrapping_add(1);
            record.slot.len_calls.store(calls, Relaxed);
            if calls.is_multiple_of(LEN_CALLS_PER_SWEEP) {
                self.sweep_idle_caches(&record.writer);
            }
        }
        self.len(tally)
    }

    /// A later tick before which all grace periods are known to be over, if that of `tick` is. It
    /// does not scan.
    pub(super) fn horizon_past(&self, tick: u64, patience: Patience) -> Option<u64> {
        let own = Some(self.readers.horizon()).filter(|&own| tick < own)?;
        let Some(library) = &self.library else { return Some(own) };
        let theirs = library.horizon(tick, self.readers.now(), patience == Patience::Some);
        (tick < theirs).then_some(own.min(theirs))
    }

    /// The same, after a scan if need be.
    pub(super) fn try_expire(&self, tick: u64, patience: Patience) -> Option<u64> {
        self.readers.try_expire(tick, patience).then(|| self.horizon_past(tick, patience))?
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
        while self.try_expire(tick, Patience::None).is_none() {
            backoff.wait();
        }
    }

    /// Runs `work` under a guard of its own, whose end runs no destructor.
    pub(crate) fn guarded<T>(&self, work: impl FnOnce() -> T) -> T {
        let seat = self.readers.enter();
        let _leave = on_exit(|| seat.leave_quietly());
        work()
    }

    /// Ends a local guard, and does any maintenance that is due, which may run destructors.
    #[inline(always)]
    pub(crate) fn leave(&self, seat: &Seat) {
        if !seat.try_leave() {
            self.leave_slowly(seat);
        }
    }

    #[cold]
    #[inline(never)]
    fn leave_slowly(&self, seat: &Seat) {
        seat.leave().inspect(|&cause| self.maintain(None, cause));
    }

    /// Ends a guard that the thread of `record` took.
    pub(crate) fn leave_owned(&self, record: &Record, seat: &Seat) {
        seat.leave().inspect(|&cause| self.maintain(Some(record), cause));
    }

    /// Ends a guard and begins another. An owned one passes the record that it is in.
    pub(crate) fn refresh<'a>(&'a self, seat: &mut &'a Seat, owner: Option<&mut &'a Record>) {
        // Only the first step and the last can panic, so the guard always has a seat to leave.
        let (record, _token) = self.readers.registry.own();
        let cause = if seat.try_leave() { None } else { seat.leave() };
        let scope = if owner.is_some() { Scope::Owned } else { Scope::Local };
        *seat = self.readers.take_seat(record, scope);
        let old = owner.map(|owner| std::mem::replace(owner, record));
        cause.inspect(|&cause| self.maintain(old, cause));
    }

    /// Follows the end of a guard of the library's.
    #[inline]
    pub(crate) fn after_library_guard(&self) {
        let (record, _token) = self.readers.registry.own();
        record.slot.count_library_guard().inspect(|&cause| self.maintain(Some(record), cause));
    }

    /// Puts a bag in the backlog, and has this thread see to it when its guard ends.
    pub(super) fn give_up(&self, sealed: Sealed) {
        self.backlog.push(sealed);
        let (record, _token) = self.readers.registry.own();
        let owed = &record.writer.bags_owed;
        owed.store(owed.load(Relaxed).saturating_add(1), Relaxed);
        record.slot.alert_all();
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

    /// Follows the end of a guard in `record`, or else in this thread's. What it leaves undone falls
    /// to that record's next guard, since a thread that only ends guards may never take one.
    #[cold]
    #[inline(never)]
    fn maintain(&self, record: Option<&Record>, cause: Cause) {
        // Another copy of this crate does not know which of the map's threads are running.
        if std::thread::panicking() || !self.readers.copy().is_current() {
            return;
        }
        let Some(_reclaiming) = Activity::Reclaiming.begin(self.readers.key()) else { return };
        let record = record.unwrap_or_else(|| self.readers.registry.own().0);
        if cause == Cause::Period {
            self.sweep_idle_caches(&record.writer);
        }
        let owed = &record.writer.bags_owed;
        let mut budget = BAGS_PER_GUARD.saturating_add(owed.load(Relaxed) as usize);
        owed.store(0, Relaxed);
        let met_a_lock = self.drain_and_trim(&mut budget, Patience::None);
        if budget == 0 {
            record.slot.alert_all();
        } else if met_a_lock {
            // Without this, each such miss would add to the backlog for good.
            owed.fetch_add(budget.saturating_sub(BAGS_PER_GUARD) as u32, Relaxed);
        }
    }

    /// Runs all the garbage, of every thread, whose grace period is over.
    pub(crate) fn flush(&self) {
        let (record, _token) = self.readers.registry.own();
        let writes = || record.writer.borrowed_writes.load(Relaxed);
        let Some(_reclaiming) = Activity::Reclaiming.begin(self.readers.key()) else { return };
        // A round is repeated if its destructors wrote to the map. No chain of removals is longer
        // than the map, and the limit ends the work of destructors that always make more garbage.
        for _ in 0..=self.len(Tally::Entries) {
            self.sweep_all_caches();
            let before = writes();
            self.drain_and_trim(&mut { usize::MAX }, Patience::Some);
            if writes() == before {
                break;
            }
        }
    }

    /// Returns what the last [`drain`](Self::drain) does.
    fn drain_and_trim(&self, budget: &mut usize, patience: Patience) -> bool {
        // Each round can leave postponed nodes or empty blocks for the next.
        for _ in 0..2 {
            self.drain(budget, patience);
            self.trim();
        }
        self.drain(budget, patience)
    }

    /// Runs expired bags of the backlog, and takes their number off `budget`. Returns whether it had to
    /// leave some in a queue that was locked.
    fn drain(&self, budget: &mut usize, patience: Patience) -> bool {
        let (mut freed, mut panic) = (Freed::default(), FirstPanic::default());
        let mut met_a_lock = false;
        // Later bags are left to whoever adds them, so that they cannot cause scan after scan.
        let began = self.readers.now();
        for queue in self.backlog.queues() {
            while *budget > 0
                && let Some(tick) = queue.first_tick().filter(|&tick| tick <= began)
                && let Some(horizon) = self.try_expire(tick, patience)
            {
                let Some(expired) = queue.take(horizon, *budget, patience) else {
                    met_a_lock = true;
                    break;
                };
                *budget -= expired.len();
                for mut sealed in expired {
                    // SAFETY: the bag has expired.
                    unsafe { sealed.bag.run(self.drop_parts, &mut freed, &mut panic) };
                }
            }
        }
        if !freed.cells.is_empty() {
            // SAFETY: the cells are this map's, and `guarded` holds a guard.
            self.guarded(|| unsafe { freed.cells.return_to(&self.pools) });
        }
        if !freed.postponed.is_empty() {
            // Not `give_up`, whose alert would have every guard try these nodes again.
            let bag = Bag { parts: freed.postponed, others: Vec::new() };
            self.backlog.push(Sealed { tick: self.begin_grace_period(), bag });
        }
        panic.resume_unless_unwinding();
        met_a_lock
    }

    /// Retires the pools' empty blocks.
    fn trim(&self) {
        if self.pools.may_trim() {
            let mut bag = Bag::default();
            let retire = &mut |block| bag.others.push(block);
            // SAFETY: `guarded` holds a guard.
            self.guarded(|| unsafe { self.pools.trim(|| self.len(Tally::Entries), retire) });
            self.seal_and_give_up(bag);
        }
    }

    /// Takes all the garbage, for a map that is being dropped.
    pub(crate) fn take_all(&mut self) -> Bag {
        let mut all = Bag::default();
        // With `&mut self`, no queue is locked.
        let queues = self.backlog.queues();
        let queues = queues.filter_map(|queue| queue.take(u64::MAX, usize::MAX, Patience::None));
        queues.flatten().for_each(|sealed| all.append(sealed.bag));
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
