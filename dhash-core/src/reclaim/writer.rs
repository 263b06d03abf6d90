//! One write's use of a cache: allocating cells, retiring garbage and counting entries.

use std::marker::PhantomData;
use std::ptr::NonNull;

use super::Collector;
use super::bag::{Part, Sealed};
use super::cache::{Attempt, Cache, Contents, Lease, MoreCaches};
use crate::memory::{Deferred, Kind};
use crate::sync::CHECKED;
use crate::sync::Ordering::Relaxed;
use crate::thread::Local;

/// The weight that a bag grows to. Garbage with no destructor weighs one.
const FULL_BAG: u32 = if CHECKED { 2 } else { 255 };
/// So a bag holds at most 29 values or keys that need dropping, and a cache two such bags.
const WEIGHT_WITH_DESTRUCTOR: i32 = 9;
/// A map makes do with temporary caches until its writers have met this often, divided by its
/// length. More caches would take several times the memory of a small map.
const COLLISIONS_TOLERATED: usize = if CHECKED { 4 } else { 1 << 14 };
/// The caches that a write tries before it makes a temporary one.
const PROBES: usize = 8;

/// The right to use a cache, for as long as one write takes.
pub(crate) struct Write<'g>(Writer<'g>);

/// Access to the cache of a [`Write`]. It is passed by value, so that it stays in registers.
///
/// No method runs user code, and a write from inside the allocator gets another cache, so each
/// has the contents to itself.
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
    /// A guard of this map is held until the write ends, or the map is not shared.
    #[inline(always)]
    pub(crate) unsafe fn begin_write(&self) -> Write<'_> {
        let preferred = |more| MoreCaches::get(more, self.preferred_cache().into());
        let cache = self.more().and_then(preferred).unwrap_or(&self.first);
        let cache = if cache.resume() { cache.into() } else { self.take_cache() };
        Write(Writer { collector: self, cache: CacheRef(cache, PhantomData) })
    }

    #[inline(always)]
    fn preferred_cache(&self) -> u8 {
        Local::with(|local| local.caches[self.readers.way()].get())
    }

    fn prefer_cache(&self, index: u8) {
        Local::with(|local| local.caches[self.readers.way()].set(index));
    }

    #[cold]
    #[inline(never)]
    fn take_cache(&self) -> NonNull<Cache> {
        self.readers.check_copy();
        for _ in 0..PROBES {
            let index = self.preferred_cache();
            let cache = self.more().and_then(|more| more.get_or_make(index)).unwrap_or(&self.first);
            self.prefer_cache(cache.index);
            if cache.try_lock() || cache.resume() {
                return cache.into();
            }
            let attempt = self.try_take(cache, || cache.has_stayed_idle(), false);
            if let Attempt::Taken = attempt {
                return cache.into();
            }
            if self.more().is_none() {
                if matches!(attempt, Attempt::Locked)
                    && usize::from(self.collisions.fetch_add(1, Relaxed))
                        < COLLISIONS_TOLERATED / self.len().max(1)
                {
                    break;
                }
                MoreCaches::get_or_install(&self.more, MoreCaches::new);
            }
            self.prefer_cache(cache.index.wrapping_add(1));
        }
        self.temporaries.fetch_add(1, Relaxed);
        let mut cache = Box::new(Cache::new(0));
        cache.contents.get_mut().lease = Lease::Temporary;
        NonNull::from(Box::leak(cache))
    }

    /// At least the number of writes that are running.
    pub(crate) fn max_writers(&self) -> usize {
        self.more().map_or(1, MoreCaches::end) + self.temporaries.load(Relaxed) as usize
    }

    /// # Safety
    ///
    /// The cache is from `take_cache`, and its guard is still held.
    #[cold]
    #[inline(never)]
    unsafe fn release_cache(&self, cache: NonNull<Cache>, lease: Lease) {
        if lease == Lease::Locked {
            // SAFETY: the caller's promise.
            return unsafe { cache.as_ref().end_write() };
        }
        // SAFETY: `take_cache` boxed it.
        let mut cache = unsafe { Box::from_raw(cache.as_ptr()) };
        self.report(&cache.tally);
        self.temporaries.fetch_sub(1, Relaxed);
        // SAFETY: the caller's guard.
        unsafe { self.empty_cache(cache.contents.get_mut()) };
        if self.backlog.len() > 0 {
            self.hasten_maintenance();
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
        // SAFETY: a cache lives as long as its map, or as long as its writer if it is temporary.
        unsafe { self.cache.0.as_ref() }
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
        // SAFETY: as in `with_contents`.
        let Contents { supplies, open, room, .. } = unsafe { &mut *self.cache().contents.get() };
        let mut retire = |old_directory| {
            open.others.push(old_directory);
            *room -= WEIGHT_WITH_DESTRUCTOR;
        };
        // SAFETY: a writer has a guard.
        unsafe { supplies[kind as usize].refill(&self.collector.pools[kind as usize], &mut retire) }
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

    /// Counts an entry in or out. Now and then it returns an estimate of the map's length, which
    /// is the moment to check the table's size. `headroom` says how far a length is from calling
    /// for another size, so that a lone writer checks at just the right entry.
    #[inline(always)]
    pub(crate) fn count(
        self,
        change: isize,
        headroom: impl FnOnce(usize) -> usize,
    ) -> Option<usize> {
        let cache = self.cache();
        cache.tally.add(change);
        self.with_contents(|contents| {
            let is_due;
            (contents.unchecked, is_due) = contents.unchecked.overflowing_sub(1);
            is_due.then(|| {
                let len = self.collector.check_count(cache, contents);
                contents.unchecked = headroom(len).min(contents.unchecked.into()) as u8;
                len
            })
        })
    }

    /// Takes over what running a bag has left: its cells, and the bag itself for its capacity.
    pub(super) fn recycle(self, freed: &mut super::Freed, emptied: super::Bag) {
        self.with_contents(|contents| {
            if contents.open.is_empty() {
                contents.open = emptied;
            }
            contents.open.parts.append(&mut freed.postponed);
            for kind in Kind::ALL {
                let (pool, cells) = (&self.collector.pools[kind as usize], &mut freed.cells);
                let cells = std::mem::take(&mut cells[kind as usize]);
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

    /// Ends the write. If the open bag is full, this seals it and runs the last one, so it may run
    /// destructors, and panic.
    #[inline(always)]
    pub(crate) fn finish(self) {
        if self.0.with_contents(|contents| contents.room < 0) {
            self.collect();
        }
    }

    /// Like [`finish`](Self::finish), but leaves the last bag for other threads to run.
    pub(crate) fn finish_quietly(self) {
        if self.0.with_contents(|contents| contents.room < 0)
            && let Some(previous) = self.seal()
        {
            self.0.collector.backlog.push(previous);
            self.0.collector.hasten_maintenance();
        }
    }

    #[cold]
    #[inline(never)]
    fn collect(self) {
        let (collector, previous) = (self.0.collector, self.seal());
        drop(self);
        // SAFETY: the writer's guard outlasts this call.
        unsafe { collector.collect(previous) };
    }

    /// Seals the open bag, and returns the one that was sealed before.
    fn seal(&self) -> Option<Sealed> {
        let collector = self.0.collector;
        self.0.with_contents(|contents| {
            // Bags begin small and grow with use, so a quiet map keeps little garbage.
            let weight = (contents.next_room / 16).saturating_add(contents.room.unsigned_abs());
            contents.next_room = contents.next_room.saturating_add(weight).min(16 * FULL_BAG);
            contents.room = (contents.next_room / 16).cast_signed();
            let bag = std::mem::take(&mut contents.open);
            let sealed = Sealed { tick: collector.readers.advance(), bag };
            match &mut contents.sealed {
                Some(previous) => Some(std::mem::replace(&mut **previous, sealed)),
                None => contents.sealed.replace(Box::new(sealed)).map(|previous| *previous),
            }
        })
    }
}

impl Drop for Write<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        match self.0.with_contents(|contents| contents.lease) {
            Lease::Kept => self.0.cache().pause(),
            // SAFETY: only `take_cache` gives out other leases, and the guard is still held.
            lease => unsafe { self.0.collector.release_cache(self.0.cache.0, lease) },
        }
    }
}
