//! One write's use of a cache: allocating cells, retiring garbage and counting entries.

use std::marker::PhantomData;
use std::ptr::NonNull;

use super::Collector;
use super::bag::{Bag, Freed, Part, Sealed};
use super::cache::{Cache, Contents};
use super::registry::Record;
use crate::count::Tally;
use crate::memory::{Deferred, Kind};
use crate::sync::Ordering::Relaxed;
use crate::sync::{CHECKED, Patience};
use crate::thread::Activity;
use crate::unwind::FirstPanic;

/// The weight that a bag grows to. Garbage with no destructor weighs one.
const FULL_BAG: u32 = if CHECKED { 2 } else { 255 };
/// So a bag holds at most 29 values or keys that need dropping, and a lone writer has two bags.
const WEIGHT_WITH_DESTRUCTOR: i32 = 9;
/// A bag has room for the weight retired so far divided by this, so a quiet map keeps little.
const BAG_GROWTH: u32 = 16;
/// The most bags that a write runs. It seals only one, so a queue that a guard has caused shrinks.
const BAGS_PER_WRITE: usize = 4;
/// The most sealed bags that a cache keeps. Other threads cannot get at them while any guard lasts.
const BAGS_KEPT: usize = 16;

/// A thread gets a cache of its own after this many writes on the shared one.
const OWN_CACHE_AFTER: u16 = if CHECKED { 4 } else { 128 };
/// Finding the shared cache busy counts as this many.
const WEIGHT_OF_A_COLLISION: u16 = OWN_CACHE_AFTER / 2;

/// The right to use a cache, for as long as one write takes.
pub(crate) struct Write<'g>(Writer<'g>);

/// Access to the cache of a [`Write`]. It is passed by value, so that it stays in registers.
///
/// The only user code that a method runs is the allocator, and a write from there gets another
/// cache. So each method has the contents to itself.
#[derive(Clone, Copy)]
pub(crate) struct Writer<'w>(NonNull<Cache>, PhantomData<&'w Collector>);

impl Collector {
    /// # Safety
    ///
    /// A guard of this map is held until the write ends.
    #[inline(always)]
    pub(crate) unsafe fn begin_write(&self) -> Write<'_> {
        let record = self.readers.registry.remembered();
        // SAFETY: the caller's promise, and the record is this thread's.
        let cache = match record.and_then(|record| unsafe { record.writer.own_cache() }) {
            Some(cache) if cache.begin_own() => cache.into(),
            // SAFETY: the caller's promise.
            _ => unsafe { self.find_cache() },
        };
        Write(Writer(cache, PhantomData))
    }

    /// # Safety
    ///
    /// As for [`begin_write`](Self::begin_write).
    #[cold]
    #[inline(never)]
    unsafe fn find_cache(&self) -> NonNull<Cache> {
        // A thread that inherits the record during this write finds its cache busy.
        let (Record { writer: thread, .. }, _token) = self.readers.registry.own();
        // SAFETY: the caller's promise, and the record is this thread's.
        if let Some(own) = unsafe { thread.own_cache() }.filter(|own| own.begin_own()) {
            return own.into();
        }
        let shared = self.shared_cache.begin_shared().then_some(&self.shared_cache);
        let weight = if shared.is_some() { 1 } else { WEIGHT_OF_A_COLLISION };
        let before = thread.borrowed_writes.load(Relaxed);
        thread.borrowed_writes.store(before.wrapping_add(weight), Relaxed);
        let has_earned_one = before % OWN_CACHE_AFTER + weight >= OWN_CACHE_AFTER;
        let own = has_earned_one.then(|| self.own_caches.assign(thread)).flatten();
        if let (Some(own), Some(shared)) = (own, shared) {
            // A lone writer takes its garbage along.
            // SAFETY: this thread has the right to both.
            unsafe { own.as_ref().contents.get().swap(shared.contents.get()) };
            shared.end(true);
        }
        let cache = own.or(shared.map(NonNull::from)).unwrap_or_else(|| {
            let mut temporary = Box::<Cache>::default();
            temporary.contents.get_mut().is_temporary = true;
            NonNull::from(Box::leak(temporary))
        });
        // SAFETY: this thread has the right to the cache.
        unsafe { cache.as_ref().collector.set(Some(NonNull::from(self).cast())) };
        cache
    }
}

impl<'w> Writer<'w> {
    /// # Safety
    ///
    /// The cache is a temporary one from `find_cache`, and its write is over.
    #[cold]
    #[inline(never)]
    unsafe fn drop_temporary(self) {
        // SAFETY: the caller's promise.
        unsafe {
            let (collector, cache) = (self.collector(), Box::from_raw(self.0.as_ptr()));
            collector.counts.iter().zip(&cache.credits).for_each(|(it, own)| it.give_all_back(own));
            collector.empty_cache(&cache);
        }
    }

    #[inline(always)]
    fn collector(self) -> &'w Collector {
        // SAFETY: `find_cache` set it before the cache's first write, and a map does not move.
        unsafe { self.cache().collector.get().unwrap_unchecked().cast().as_ref() }
    }

    #[inline(always)]
    fn cache(self) -> &'w Cache {
        // SAFETY: an own cache outlives the writer's guard, and a temporary one the write.
        unsafe { self.0.as_ref() }
    }

    fn is_alone(self) -> bool {
        // SAFETY: a writer has a guard.
        unsafe { self.collector().own_caches.iter() }.nth(1).is_none()
    }

    #[inline(always)]
    fn with_contents<T>(self, work: impl FnOnce(&mut Contents) -> T) -> T {
        // SAFETY: see the type.
        work(unsafe { &mut *self.cache().contents.get() })
    }

    /// Memory for one node or one value, whose cells have this `size`.
    #[inline(always)]
    pub(crate) fn allocate(self, kind: Kind, size: usize) -> NonNull<u8> {
        self.with_contents(|contents| contents.supplies.pop(kind, size))
            .unwrap_or_else(|| self.refill(kind))
    }

    #[cold]
    #[inline(never)]
    fn refill(self, kind: Kind) -> NonNull<u8> {
        self.with_contents(|Contents { supplies, open, room, .. }| {
            let mut retire = |old_directory| {
                open.others.push(old_directory);
                *room -= WEIGHT_WITH_DESTRUCTOR;
            };
            // SAFETY: a writer has a guard.
            unsafe { supplies.refill(kind, &self.collector().pools, &mut retire) }
        })
    }

    /// Calls `work` with this writer's hint for [`Pool::number_of`](crate::memory::Pool::number_of).
    #[inline(always)]
    pub(crate) fn with_last_block<T>(self, work: impl FnOnce(&mut u16) -> T) -> T {
        self.with_contents(|contents| work(&mut contents.last_block))
    }

    /// # Safety
    ///
    /// `cell` is from [`allocate`](Self::allocate), and no other thread has seen it.
    pub(crate) unsafe fn unallocate(self, kind: Kind, cell: NonNull<u8>) {
        // SAFETY: the caller's promise.
        self.with_contents(|contents| unsafe { contents.supplies.push(cell, kind) });
    }

    /// # Safety
    ///
    /// The part is this map's, no guard that begins from now on can reach it, and it is retired
    /// only once.
    #[inline(always)]
    pub(crate) unsafe fn retire(self, part: Part, has_destructor: bool) {
        self.with_contents(|contents| {
            contents.open.parts.push(part);
            contents.room -= if has_destructor { WEIGHT_WITH_DESTRUCTOR } else { 1 };
        });
    }

    /// # Safety
    ///
    /// As for [`retire`](Self::retire).
    #[inline]
    pub(crate) unsafe fn retire_other(self, garbage: Deferred) {
        self.with_contents(|contents| {
            contents.open.others.push(garbage);
            contents.room = contents.room.saturating_sub(2);
        });
    }

    /// Counts an entry. Call this before it can be seen.
    #[inline(always)]
    pub(crate) fn count_in(self, tally: Tally) {
        self.collector().counts[tally as usize].add(&self.cache().credits[tally as usize]);
    }

    /// Stops counting an entry. Call this once it can no longer be seen.
    #[inline(always)]
    pub(crate) fn count_out(self, tally: Tally) {
        self.collector().counts[tally as usize].remove(&self.cache().credits[tally as usize]);
    }

    /// Follows a change of the count. Now and then it returns an estimate of the map's length, which
    /// is the moment to check the table's size. `headroom` says how far a length is from calling
    /// for another size, so that a lone writer checks at just the right entry.
    #[inline(always)]
    pub(crate) fn len_to_check(self, headroom: impl FnOnce(usize) -> usize) -> Option<usize> {
        self.with_contents(|contents| {
            let is_due;
            (contents.unchecked, is_due) = contents.unchecked.overflowing_sub(1);
            is_due.then(|| {
                let Collector { counts: [count, _], shared_cache, .. } = self.collector();
                let len = count.estimate(&self.cache().credits[0], &shared_cache.credits[0]);
                contents.unchecked = self.changes_until_next_check(len, headroom(len));
                len
            })
        })
    }

    #[inline(never)]
    fn changes_until_next_check(self, len: usize, headroom: usize) -> u8 {
        // The other writers' credits can keep the estimate at a limit, where there is no headroom.
        // Going by that would check on every write.
        (if self.is_alone() { headroom } else { len / 16 }).min(63) as u8
    }

    /// Seals the open bag. If no other writer has advanced the clock during that bag, this one
    /// takes its turn: it begins the next grace period, and scans for the end of the last.
    fn seal(self) {
        let (collector, tick) = (self.collector(), self.collector().readers.stamp());
        let is_held_back = self.with_contents(|contents| {
            // Small bags would make one of several writers advance the clock too often for the rest.
            let is_alone = self.is_alone();
            let weight = contents.retired / BAG_GROWTH + contents.room.unsigned_abs();
            let retired = contents.retired.saturating_add(if is_alone { weight } else { u32::MAX });
            contents.retired = retired.min(BAG_GROWTH * FULL_BAG);
            contents.room = (contents.retired / BAG_GROWTH).cast_signed();
            let is_turn = is_alone || contents.last_seen == tick;
            let due = contents.sealed.iter().map(|sealed| sealed.tick).rfind(|&it| it < tick);
            contents.sealed.push_back(Sealed { tick, bag: std::mem::take(&mut contents.open) });
            if is_turn {
                collector.readers.advance_past(tick);
            }
            contents.last_seen = collector.readers.now();
            let is_blocked = |due| collector.try_expire(due, Patience::None).is_none();
            (is_turn && due.is_some_and(is_blocked)) || contents.sealed.len() > BAGS_KEPT
        });
        // The backlog is drained as soon as the guards in the way end, even if this thread stops.
        if is_held_back {
            self.give_up_earlier_bags();
        }
    }

    fn give_up_earlier_bags(self) {
        self.with_contents(|Contents { sealed, .. }| {
            sealed.drain(..sealed.len() - 1).for_each(|earlier| self.collector().give_up(earlier));
        });
    }

    fn pop_expired(self) -> Option<Bag> {
        self.with_contents(|contents| {
            self.collector().horizon_past(contents.sealed.front()?.tick, Patience::None)?;
            contents.sealed.pop_front().map(|oldest| oldest.bag)
        })
    }

    /// Takes over what running a bag has left: its cells, and the bag itself for its capacity.
    fn recycle(self, mut freed: Freed, emptied: Bag) {
        self.with_contents(|contents| {
            if contents.open.is_empty() {
                contents.open = emptied;
            }
            contents.open.parts.append(&mut freed.postponed);
            // SAFETY: a writer has a guard, and the bag was this map's.
            unsafe { contents.supplies.recycle(freed.cells, &self.collector().pools) };
        });
    }
}

impl Write<'_> {
    #[inline(always)]
    pub(crate) fn writer(&self) -> Writer<'_> {
        self.0
    }

    #[inline(always)]
    fn is_bag_full(&self) -> bool {
        self.0.with_contents(|contents| contents.room < 0)
    }

    /// Ends the write. If the open bag is full, this seals it and runs the bags that have expired,
    /// so it may run destructors, and panic.
    #[inline(always)]
    pub(crate) fn finish(self) {
        if self.is_bag_full() {
            self.collect();
        }
    }

    /// Like [`finish`](Self::finish), but leaves the running of bags to maintenance.
    pub(crate) fn finish_quietly(self) {
        if self.is_bag_full() {
            self.0.seal();
            self.0.give_up_earlier_bags();
        }
    }

    #[cold]
    #[inline(never)]
    fn collect(mut self) {
        let collector = self.0.collector();
        self.0.seal();
        let Some(_reclaiming) = Activity::Reclaiming.begin(collector.readers.key()) else { return };
        for _ in 0..BAGS_PER_WRITE {
            let Some(mut bag) = self.0.pop_expired() else { break };
            let (mut freed, mut panic) = (Freed::default(), FirstPanic::default());
            // The destructors may write to the map, and can use the cache meanwhile.
            drop(self);
            // SAFETY: the bag has expired, and the first write's guard outlasts this call.
            self = unsafe {
                bag.run(collector.drop_parts, &mut freed, &mut panic);
                collector.begin_write()
            };
            self.0.recycle(freed, bag);
            panic.resume_unless_unwinding();
        }
    }
}

impl Drop for Write<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        match self.0.with_contents(|contents| contents.is_temporary) {
            false => self.0.cache().end(false),
            // SAFETY: only `find_cache` makes such a cache.
            true => unsafe { self.0.drop_temporary() },
        }
    }
}
