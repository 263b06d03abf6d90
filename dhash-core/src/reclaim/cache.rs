//! Writers' caches, and who has the right to use each.
//!
//! A map has one *shared* cache, which a write takes with a compare-and-swap. A thread that writes
//! often, or keeps finding that one busy, gets a cache of its *own*, which it takes with plain loads
//! and stores. A write that can have neither makes a *temporary* one, so it never waits.
//!
//! The [`sweep`](super::sweep) takes back own caches that have become idle.

use std::cell::{Cell, UnsafeCell};
use std::collections::VecDeque;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU16, AtomicU32};

use super::bag::{Bag, Sealed};
use crate::count::Credits;
use crate::memory::Supplies;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::uncounted::{AtomicPtr, AtomicU64};

/// The values of [`Cache::usage`]. The cache is new, or has been emptied.
const EMPTY: u64 = 0;
/// No write has used it since a sweep last looked.
const IDLE: u64 = 1;
/// A write has ended since then.
const USED: u64 = 2;
/// A write is running. It may call user code, which may write to the map again.
const BUSY: u64 = 3;

/// What a map keeps for each thread as a writer.
#[derive(Default)]
#[repr(C)]
pub(super) struct WriterState {
    /// The thread's own cache, or null. Only the thread sets it, and only a sweep clears it.
    own_cache: AtomicPtr<Cache>,
    /// Counts, with weights, the writes that had no cache of their own. It wraps.
    pub(super) borrowed_writes: AtomicU16,
    /// The map's count of sweeps as of this thread's last maintenance.
    pub(super) sweeps_seen: AtomicU16,
    /// The bags that the thread has put in the backlog since it last had the chance to run some.
    /// It may run that many at once, so the backlog keeps up with any writer.
    pub(super) bags_owed: AtomicU32,
}

impl WriterState {
    /// # Safety
    ///
    /// This is the calling thread's state, and the cache is used only under a guard that it has now.
    #[inline(always)]
    pub(super) unsafe fn own_cache(&self) -> Option<&Cache> {
        // SAFETY: a cache is freed only after a grace period that began when this was cleared.
        unsafe { self.own_cache.load(Relaxed).as_ref() }
    }
}

#[derive(Default)]
#[repr(C, align(64))]
pub(super) struct Cache {
    /// Ending a write is a release and beginning one an acquire, which passes the contents on.
    usage: AtomicU64,
    /// By [`Tally`](crate::count::Tally).
    pub(super) credits: [Credits; 2],
    pub(super) contents: UnsafeCell<Contents>,
    /// The map's collector, which keeps a writer to one word. It goes with the right to the contents.
    pub(super) collector: Cell<Option<NonNull<()>>>,
    /// The thread whose own cache this is. It is null in other caches, and once it is revoked.
    owner: AtomicPtr<WriterState>,
    /// The next of the [`OwnCaches`].
    next: AtomicPtr<Self>,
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
    /// Where to look first for a new node's block.
    pub(super) last_block: u16,
    /// The weight that the open bag has room for. It is full when this is negative.
    pub(super) room: i32,
    /// The weight that has been retired here lately. Bags grow with it.
    pub(super) retired: u32,
    pub(super) supplies: Supplies,
    /// The garbage that has no tick yet.
    pub(super) open: Bag,
    /// The last few bags, oldest first.
    pub(super) sealed: VecDeque<Sealed>,
    /// The clock just after the last of them was sealed.
    pub(super) last_seen: u64,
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

    pub(super) fn is_busy(&self) -> bool {
        self.usage.load(Relaxed) == BUSY
    }

    /// Whether no write has used the cache since the last call.
    pub(super) fn has_stayed_idle(&self) -> bool {
        // Not a store, which could overwrite `BUSY`.
        let mark = |usage| (usage == USED).then_some(IDLE);
        matches!(self.usage.fetch_update(Relaxed, Relaxed, mark), Err(IDLE | EMPTY))
    }

    /// Keeps the owner's later guards from finding the cache. Only the sweeping thread calls this.
    pub(super) fn revoke(&self) {
        // SAFETY: a thread's state lasts as long as the map.
        if let Some(owner) = unsafe { self.owner.swap(ptr::null_mut(), Relaxed).as_ref() } {
            owner.own_cache.store(ptr::null_mut(), Relaxed);
        }
    }

    pub(super) fn is_revoked(&self) -> bool {
        self.owner.load(Relaxed).is_null()
    }
}

/// A list of boxed caches. Any writer adds at the head, and only the sweeping thread unlinks.
#[derive(Default)]
pub(super) struct OwnCaches(AtomicPtr<Cache>);

impl OwnCaches {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        // Pairs with `unlink_revoked`, so the last cache's credits are known to be returned.
        self.0.load(Acquire).is_null()
    }

    /// # Safety
    ///
    /// While it uses the caches, this thread holds a guard, or no thread can unlink one.
    #[inline]
    pub(super) unsafe fn iter(&self) -> impl Iterator<Item = &Cache> {
        // SAFETY: an unlinked cache is freed after a grace period. Acquire pairs with the releases
        // in `assign` and `unlink_revoked`. Both exchange the head, so neither hides the other.
        let follow = |link: &AtomicPtr<Cache>| unsafe { link.load(Acquire).as_ref() };
        std::iter::successors(follow(&self.0), move |cache| follow(&cache.next))
    }

    /// Gives this thread a cache of its own, unless it has one, and begins a write on it.
    pub(super) fn assign(&self, thread: &WriterState) -> Option<NonNull<Cache>> {
        let owner = AtomicPtr::new(ptr::from_ref(thread).cast_mut());
        let cache = Box::new(Cache { usage: AtomicU64::new(BUSY), owner, ..Cache::default() });
        // Asked only now, since the allocator may have written to this map.
        if !thread.own_cache.load(Relaxed).is_null() {
            return None;
        }
        let cache = Box::into_raw(cache);
        thread.own_cache.store(cache, Relaxed);
        // Release pairs with `iter`, so a sweep clears `own_cache` after the store above.
        let _ = self.0.fetch_update(Release, Relaxed, |head| {
            // SAFETY: no other thread has seen the cache.
            unsafe { &*cache }.next.store(head, Relaxed);
            Some(cache)
        });
        NonNull::new(cache)
    }

    /// Takes the revoked caches out of the list, and gives each one's box to `retire`.
    ///
    /// # Safety
    ///
    /// No other thread can sweep.
    pub(super) unsafe fn unlink_revoked(&self, mut retire: impl FnMut(*mut Cache)) {
        let mut link = &self.0;
        loop {
            let linked = link.load(Acquire);
            // SAFETY: only this thread unlinks, so the cache has not been freed.
            let Some(cache) = (unsafe { linked.as_ref() }) else { return };
            let next = cache.next.load(Acquire);
            if !cache.is_revoked() {
                link = &cache.next;
            } else if link.compare_exchange(linked, next, Release, Relaxed).is_ok() {
                retire(linked);
            }
        }
    }
}

impl Drop for OwnCaches {
    fn drop(&mut self) {
        let mut next = self.0.load(Relaxed);
        while !next.is_null() {
            // SAFETY: `assign` boxed it, and the list owns it.
            next = unsafe { Box::from_raw(next) }.next.load(Relaxed);
        }
    }
}
