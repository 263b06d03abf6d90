//! Writers' caches, and who has the right to use each.
//!
//! A map has one *shared* cache, which a write takes with a compare-and-swap. A thread that writes
//! often, or keeps finding that one busy, gets a cache of its *own*, which it takes with plain loads
//! and stores. A write that can have neither makes a *temporary* one, so it never waits.
//!
//! Another thread can take an own cache back. It *revokes* the cache, waits for a grace period and
//! then *closes* it. That is safe because any write that still has the cache runs under a guard.

use std::cell::UnsafeCell;
use std::collections::VecDeque;
use std::ptr;
use std::sync::atomic::{AtomicU16, AtomicU32};

use super::bag::{Bag, Sealed};
use super::count::Credits;
use crate::memory::Supply;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::uncounted::{AtomicPtr, AtomicU64};
use crate::sync::{MODELLED, OnceBox};

/// The values of [`Cache::usage`]. No write has used the cache since it was emptied.
const EMPTY: u64 = 0;
/// No write has used it since a sweep last looked.
const IDLE: u64 = 1;
/// A write has ended since then.
const USED: u64 = 2;
/// A write is running. It may call user code, which may write to the map again.
const BUSY: u64 = 3;

const NOT_REVOKED: u64 = u64::MAX;

/// What a map keeps for each thread as a writer.
#[derive(Default)]
#[repr(C)]
pub(crate) struct WriterState {
    /// The thread's own cache, or null. The thread sets it, and whoever revokes the cache clears it.
    own_cache: AtomicPtr<Cache>,
    /// Counts, with weights, the writes that had no cache of their own. It wraps.
    pub(super) borrowed_writes: AtomicU16,
    /// The map's count of sweeps as of this thread's last maintenance.
    pub(super) sweeps_seen: AtomicU16,
    /// The bags that the thread has put in the backlog since then.
    pub(super) bags_left: AtomicU32,
}

impl WriterState {
    /// Only the thread calls this. A guard that began after a revocation's tick sees the null.
    #[inline(always)]
    pub(super) fn own_cache(&self) -> Option<&Cache> {
        // SAFETY: caches last as long as the map. This thread's index set the pointer.
        unsafe { self.own_cache.load(Relaxed).as_ref() }
    }

    /// Gives the thread the right to its own cache's contents for good. It needs no grace period.
    pub(super) fn take_own_cache(&self) -> Option<&Cache> {
        self.own_cache().filter(|cache| cache.usage.load(Acquire) != BUSY && cache.take_from(self))
    }
}

#[repr(C, align(64))]
pub(super) struct Cache {
    /// Ending a write is a release and beginning one an acquire, which passes the contents on.
    usage: AtomicU64,
    pub(super) credits: Credits,
    pub(super) contents: UnsafeCell<Contents>,
    /// The thread whose own cache this is, or null. Whoever exchanges it for null has revoked it.
    owner: AtomicPtr<WriterState>,
    /// The tick after whose grace period a revoked cache may be closed, by whoever resets this.
    revoked_at: AtomicU64,
}

// SAFETY: one thread at a time has the right to the contents, as the top of this file says.
unsafe impl Sync for Cache {}
// SAFETY: the contents are free cells and garbage; see `Deferred`.
unsafe impl Send for Cache {}

#[derive(Default)]
pub(super) struct Contents {
    /// Whether the cache was made for the running write alone.
    pub(super) is_temporary: bool,
    /// Changes of the count that may pass before the table's size is checked again.
    pub(super) unchecked: u8,
    /// The weight that the open bag has room for. It is full when this is negative.
    pub(super) room: i32,
    /// The weight that has been retired here lately. Bags grow with it.
    pub(super) retired: u32,
    /// Free cells, by [`Kind`](crate::memory::Kind).
    pub(super) supplies: [Supply; 2],
    /// The garbage that has no tick yet.
    pub(super) open: Bag,
    /// The last few bags, oldest first.
    pub(super) sealed: VecDeque<Sealed>,
    /// The clock just after the last of them was sealed.
    pub(super) last_seen: u64,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            usage: AtomicU64::new(EMPTY),
            credits: Credits::default(),
            contents: UnsafeCell::default(),
            owner: AtomicPtr::default(),
            revoked_at: AtomicU64::new(NOT_REVOKED),
        }
    }
}

impl Cache {
    /// Begins a write on this thread's own cache, unless an outer write has it.
    #[inline(always)]
    pub(super) fn begin_own(&self) -> bool {
        let is_free = self.usage.load(Acquire) != BUSY;
        if is_free {
            self.usage.store(BUSY, Relaxed);
        }
        is_free
    }

    /// Begins a write on the shared cache, unless another has it.
    pub(super) fn begin_shared(&self) -> bool {
        self.usage.fetch_update(Acquire, Relaxed, |usage| (usage != BUSY).then_some(BUSY)).is_ok()
    }

    /// Gives up the right to the contents.
    #[inline(always)]
    pub(super) fn end(&self, is_empty: bool) {
        self.usage.store(if is_empty { EMPTY } else { USED }, Release);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.usage.load(Relaxed) == EMPTY
    }

    /// Whether no write has used the cache since the last call.
    pub(super) fn has_stayed_idle(&self) -> bool {
        // Not a store, which could overwrite `BUSY`.
        let mark = |usage| (usage == USED).then_some(IDLE);
        self.usage.fetch_update(Relaxed, Relaxed, mark) == Err(IDLE)
    }

    /// Takes the cache from `owner`, and returns whether it was still that thread's.
    fn take_from(&self, owner: &WriterState) -> bool {
        let owner_ptr = ptr::from_ref(owner).cast_mut();
        // Acquire pairs with the release in `OwnCaches::assign`, so the null comes last.
        let is_taken =
            self.owner.compare_exchange(owner_ptr, ptr::null_mut(), Acquire, Relaxed).is_ok();
        if is_taken {
            owner.own_cache.store(ptr::null_mut(), Relaxed);
        }
        is_taken
    }

    /// Takes the cache from its thread. `stamp` gives the tick whose grace period must then pass.
    pub(super) fn revoke(&self, stamp: impl FnOnce() -> u64) {
        // SAFETY: a thread's state lasts as long as the map. Acquire pairs with `assign`.
        if unsafe { self.owner.load(Acquire).as_ref() }.is_some_and(|owner| self.take_from(owner)) {
            self.revoked_at.store(stamp(), Release);
        }
    }

    /// Gives this thread the right to the contents if the cache has been revoked long enough ago.
    pub(super) fn take_revoked(&self, has_expired: impl FnOnce(u64) -> bool) -> bool {
        let tick = self.revoked_at.load(Acquire);
        // A later revocation has a later tick, so the exchange cannot succeed for the wrong one.
        let is_taken = tick != NOT_REVOKED
            && has_expired(tick)
            && self.revoked_at.compare_exchange(tick, NOT_REVOKED, Relaxed, Relaxed).is_ok();
        debug_assert!(!is_taken || self.usage.load(Relaxed) != BUSY, "a write has the cache");
        is_taken
    }
}

/// The caches that threads own or have owned, in groups. They are reused, lowest first.
#[derive(Default)]
pub(super) struct OwnCaches(OnceBox<Group>);

struct Group {
    /// A bit for each cache that has been assigned and not yet closed.
    in_use: AtomicU64,
    caches: Box<[OnceBox<Cache>]>,
    next: OnceBox<Group>,
}

impl Group {
    fn new(len: usize) -> Self {
        let caches = std::iter::repeat_with(OnceBox::default).take(len).collect();
        Self { in_use: AtomicU64::new(0), caches, next: OnceBox::default() }
    }

    fn reserve(&self) -> Option<usize> {
        let lowest_free = |bits: u64| Some(bits.trailing_ones() as usize);
        let is_inside = |&index: &usize| index < self.caches.len();
        let take = |bits| lowest_free(bits).filter(is_inside).map(|index| bits | 1 << index);
        // Acquire pairs with the release in `close`.
        self.in_use.fetch_update(AcqRel, Relaxed, take).ok().and_then(lowest_free)
    }
}

impl OwnCaches {
    /// The caches that have been assigned and not yet closed.
    #[inline]
    pub(super) fn in_use(&self) -> impl Iterator<Item = &Cache> {
        let (mut next, mut caches, mut bits) = (self.0.get(), &[][..], 0u64);
        std::iter::from_fn(move || {
            loop {
                while bits == 0 {
                    let group = next?;
                    (next, caches, bits) =
                        (group.next.get(), &group.caches, group.in_use.load(Acquire));
                }
                let cache: &OnceBox<Cache> = &caches[bits.trailing_zeros() as usize];
                bits &= bits - 1;
                if let cache @ Some(_) = cache.get() {
                    return cache;
                }
            }
        })
    }

    /// Makes a cache the thread's own, and begins a write on it. `None` if making one led the
    /// allocator into this map, where the thread got another.
    pub(super) fn assign(&self, thread: &WriterState) -> Option<&Cache> {
        let (mut link, mut len) = (&self.0, if MODELLED { 2 } else { 4 });
        let cache = loop {
            let group = link.get_or_init(|| Group::new(len));
            if let Some(index) = group.reserve() {
                break group.caches[index].get_or_init(Cache::default);
            }
            (link, len) = (&group.next, (4 * len).min(u64::BITS as usize));
        };
        if thread.own_cache().is_some() {
            self.close(cache);
            return None;
        }
        cache.usage.store(BUSY, Relaxed);
        thread.own_cache.store(ptr::from_ref(cache).cast_mut(), Relaxed);
        cache.owner.store(ptr::from_ref(thread).cast_mut(), Release);
        Some(cache)
    }

    /// Lets a cache that this thread has taken and emptied be assigned again.
    pub(super) fn close(&self, cache: &Cache) {
        let is_it = |other: &OnceBox<Cache>| other.get().is_some_and(|it| ptr::eq(it, cache));
        let find = |group: &'_ Group| group.caches.iter().position(is_it);
        let mut groups = std::iter::successors(self.0.get(), |group| group.next.get());
        if let Some((group, index)) = groups.find_map(|group| Some((group, find(group)?))) {
            group.in_use.fetch_sub(1 << index, Release);
        }
    }
}
