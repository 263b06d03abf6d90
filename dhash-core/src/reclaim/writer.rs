//! One write's use of a cache: allocating cells, retiring garbage and counting entries.

use std::marker::PhantomData;
use std::ptr::NonNull;

use super::Collector;
use super::bag::{Bag, Freed, Part, Sealed};
use super::cache::{Cache, Contents, WriterState};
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
pub(crate) struct Writer<'w> {
    collector: &'w Collector,
    cache: CacheRef<'w>,
}

/// The part of a [`Writer`] that cannot be found from the map.
#[derive(Clone, Copy)]
pub(crate) struct CacheRef<'w>(NonNull<Cache>, PhantomData<&'w Cache>);

impl Collector {
    /// # Safety
    ///
    /// A guard of this map is held until the write ends.
    #[inline(always)]
    pub(crate) unsafe fn begin_write(&self) -> Write<'_> {
        let thread = self.readers.own_record().map(|record| &record.data);
        // SAFETY: the caller's promise, and the record is this thread's.
        let cache = match thread.and_then(|thread| unsafe { thread.own_cache() }) {
            Some(cache) if cache.begin_own() => cache.into(),
            _ => self.borrow_cache(thread),
        };
        Write(Writer { collector: self, cache: CacheRef(cache, PhantomData) })
    }

    #[cold]
    #[inline(never)]
    fn borrow_cache(&self, thread: Option<&WriterState>) -> NonNull<Cache> {
        let shared = self.shared_cache.begin_shared().then_some(&self.shared_cache);
        let weight = if shared.is_some() { 1 } else { WEIGHT_OF_A_COLLISION };
        let has_earned_one = |thread: &&WriterState| {
            let before = thread.borrowed_writes.load(Relaxed);
            thread.borrowed_writes.store(before.wrapping_add(weight), Relaxed);
            before % OWN_CACHE_AFTER + weight >= OWN_CACHE_AFTER
        };
        let own = thread.filter(has_earned_one).and_then(|thread| self.own_caches.assign(thread));
        if let (Some(own), Some(shared)) = (own, shared) {
            // A lone writer takes its garbage along.
            // SAFETY: this thread has the right to both.
            unsafe { own.as_ref().contents.get().swap(shared.contents.get()) };
            shared.end(true);
        }
        own.or(shared.map(NonNull::from)).unwrap_or_else(|| {
            let mut temporary = Box::<Cache>::default();
            temporary.contents.get_mut().is_temporary = true;
            NonNull::from(Box::leak(temporary))
        })
    }

    /// # Safety
    ///
    /// The cache is a temporary one from `borrow_cache`, and its write is over.
    #[cold]
    #[inline(never)]
    unsafe fn drop_temporary(&self, cache: NonNull<Cache>) {
        // SAFETY: the caller's promise.
        unsafe {
            let cache = Box::from_raw(cache.as_ptr());
            self.count.give_all_back(&cache.credits);
            self.empty_cache(&cache);
        }
    }
}

impl<'w> Writer<'w> {
    /// # Safety
    ///
    /// `cache` is from a writer of this collector.
    #[inline(always)]
    pub(crate) unsafe fn from_parts(collector: &'w Collector, cache: CacheRef<'w>) -> Self {
        Self { collector, cache }
    }

    #[inline(always)]
    pub(crate) fn cache_ref(self) -> CacheRef<'w> {
        self.cache
    }

    #[inline(always)]
    fn cache(self) -> &'w Cache {
        // SAFETY: an own cache outlives the writer's guard, and a temporary one the write.
        unsafe { self.cache.0.as_ref() }
    }

    fn is_alone(self) -> bool {
        // SAFETY: a writer has a guard.
        unsafe { self.collector.own_caches.iter() }.nth(1).is_none()
    }

    #[inline(always)]
    fn with_contents<T>(self, work: impl FnOnce(&mut Contents) -> T) -> T {
        // SAFETY: see the type.
        work(unsafe { &mut *self.cache().contents.get() })
    }

    /// Memory for one node or one value, whose cells have this `size`.
    #[inline(always)]
    pub(crate) fn allocate(self, kind: Kind, size: usize) -> NonNull<u8> {
        self.with_contents(|contents| contents.supplies[kind as usize].pop(kind, size))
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
            let pool = &self.collector.pools[kind as usize];
            // SAFETY: a writer has a guard.
            unsafe { supplies[kind as usize].refill(pool, &mut retire) }
        })
    }

    /// See [`Pool::try_reserve`](crate::memory::Pool::try_reserve).
    pub(crate) fn try_reserve_nodes(self, count: usize, other_bytes: usize) -> bool {
        // SAFETY: a writer has a guard, and the pool retires only what it has replaced.
        unsafe {
            self.collector.nodes().try_reserve(count, other_bytes, &mut |it| self.retire_other(it))
        }
    }

    /// # Safety
    ///
    /// `cell` is from [`allocate`](Self::allocate), and no other thread has seen it.
    pub(crate) unsafe fn unallocate(self, kind: Kind, cell: NonNull<u8>) {
        // SAFETY: the caller's promise.
        self.with_contents(|contents| unsafe { contents.supplies[kind as usize].push(cell, kind) });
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
    pub(crate) fn count_in(self) {
        self.collector.count.add(&self.cache().credits);
    }

    /// Stops counting an entry. Call this once it can no longer be seen.
    #[inline(always)]
    pub(crate) fn count_out(self) {
        self.collector.count.remove(&self.cache().credits);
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
                let Collector { count, shared_cache, .. } = self.collector;
                let len = count.estimate(&self.cache().credits, &shared_cache.credits);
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
        let (collector, tick) = (self.collector, self.collector.readers.stamp());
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
            is_turn && due.is_some_and(|due| !collector.try_expire(due, Patience::None))
        });
        // The backlog is drained as soon as the guards in the way end, even if this thread stops.
        if is_held_back {
            self.give_up_earlier_bags();
        }
    }

    fn give_up_earlier_bags(self) {
        self.with_contents(|Contents { sealed, .. }| {
            sealed.drain(..sealed.len() - 1).for_each(|earlier| self.collector.give_up(earlier));
        });
    }

    fn pop_expired(self) -> Option<Bag> {
        self.with_contents(|contents| {
            contents
                .sealed
                .front()
                .filter(|oldest| self.collector.has_expired(oldest.tick, Patience::None))?;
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
            for (kind, cells) in Kind::ALL.into_iter().zip(freed.cells) {
                let pool = &self.collector.pools[kind as usize];
                // SAFETY: a writer has a guard, and the bag was this map's.
                unsafe { contents.supplies[kind as usize].recycle(cells, pool, kind) };
            }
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
        let collector = self.0.collector;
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
            // SAFETY: only `borrow_cache` makes such a cache.
            true => unsafe { self.0.collector.drop_temporary(self.0.cache.0) },
        }
    }
}
