//! A table: an array of buckets, the function that fills it, and the way to its successor.

mod migration;

use std::ops::Range;
use std::ptr::{self, NonNull};
use std::sync::{Mutex, PoisonError};

use crate::RebuildError;
use crate::bucket::{Bucket, TableId};
use crate::hash::HashFunction;
use crate::memory::{Array, Garbage};
use crate::node::FLAG_ALIGN;
use crate::policy::Defences;
use crate::sync::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, Ordering};
use crate::unwind::or_repair;

pub(crate) use migration::{Chunk, Migration};

/// About how many entries a chunk holds at the target load.
pub(crate) const CHUNK_ENTRIES: usize = 128;

/// How much of a larger table one insert makes ready.
const PREPARED_BYTES: usize = 256 << 10;

/// Every operation reads it, so it shares no cache line with other allocations.
#[repr(C, align(64))]
pub(crate) struct Table<B: Bucket, S> {
    /// Set once, when a rebuild of this table begins.
    migration: AtomicPtr<Migration<B, S>>,
    pub(crate) function: HashFunction<S>,
    buckets: Array<B>,
    pub(crate) id: TableId,
    pub(crate) limits: Limits,
    pub(crate) defences: Defences,
    /// Held by the one thread that may begin a rebuild of this table, and for ever if it does.
    pub(crate) claimed: AtomicBool,
    /// The hash, made odd, of a long bucket found while the table was still being filled.
    pub(crate) suspect: AtomicU64,
    /// The successor's buckets so far. Only the thread that has `claimed` the table locks this.
    prepared: Mutex<Option<Array<B>>>,
    /// Whether a panic may have left a node here that no rebuild will delete.
    has_strays: AtomicBool,
}

const _: () = assert!(FLAG_ALIGN <= 64, "a pending state holds a table's address");

/// Where writers stop to ask the policy. Only hints, so all access is relaxed.
pub(crate) struct Limits {
    pub(crate) grow_above: AtomicUsize,
    pub(crate) shrink_below: AtomicUsize,
    pub(crate) inspect_above: AtomicUsize,
}

impl<B: Bucket, S> Table<B, S> {
    /// Buckets are moved, and iterated over, in chunks of this many.
    pub(crate) const CHUNK_BUCKETS: usize = {
        assert!(B::TARGET_LOAD > 0, "a bucket's TARGET_LOAD must be at least 1");
        CHUNK_ENTRIES.div_ceil(B::TARGET_LOAD).next_power_of_two()
    };

    pub(crate) fn make_buckets(count: usize, shared: &B::Shared) -> Result<Array<B>, RebuildError> {
        if count == 0 {
            return Err(RebuildError::ZeroBuckets);
        }
        // SAFETY: `ZEROED` is the bucket's promise of just this.
        unsafe { Array::new(count, B::ZEROED, || B::new(shared)) }
    }

    /// Makes a piece of a successor's buckets, and returns them once there are as many as the
    /// first call asked for. Zeroed memory would not do: an allocator that reuses memory clears
    /// all of it in one call.
    pub(crate) fn prepare_buckets(
        &self,
        count: usize,
        shared: &B::Shared,
    ) -> Result<Option<Array<B>>, RebuildError> {
        let mut prepared = self.prepared.lock().unwrap_or_else(PoisonError::into_inner);
        let buckets = prepared.take().map_or_else(|| Array::with_capacity(count), Ok)?;
        let piece = PREPARED_BYTES.div_ceil(size_of::<B>().max(1));
        let is_full = prepared.insert(buckets).fill(piece, || B::new(shared));
        Ok(prepared.take_if(|_| is_full))
    }

    pub(crate) fn new(
        buckets: Array<B>,
        function: HashFunction<S>,
        generation: u64,
        limits: Limits,
        defences: Defences,
    ) -> Box<Self> {
        assert!(!buckets.is_empty(), "`bucket` relies on there being one");
        let mut table = Box::new(Self {
            migration: AtomicPtr::new(ptr::null_mut()),
            function,
            buckets,
            id: TableId { address: 0, generation },
            limits,
            defences,
            claimed: AtomicBool::new(false),
            suspect: AtomicU64::new(0),
            prepared: Mutex::default(),
            has_strays: AtomicBool::new(false),
        });
        table.id.address = ptr::from_ref(&*table).addr();
        table
    }

    #[inline]
    pub(crate) fn buckets(&self) -> &[B] {
        &self.buckets
    }

    /// Scales the hash to the bucket count. Order is kept, so a rebuild that keeps the function
    /// fills the new table from front to back.
    #[inline]
    fn index(&self, hash: u64) -> usize {
        ((u128::from(hash) * self.buckets.len() as u128) >> 64) as usize
    }

    #[inline]
    pub(crate) fn bucket(&self, hash: u64) -> &B {
        // SAFETY: there is a bucket, and `index` is below their number.
        unsafe { self.buckets.get_unchecked(self.index(hash)) }
    }

    #[inline]
    pub(crate) fn chunk_of(&self, hash: u64) -> usize {
        self.index(hash) / Self::CHUNK_BUCKETS
    }

    pub(crate) fn chunks(&self) -> usize {
        self.buckets.len().div_ceil(Self::CHUNK_BUCKETS)
    }

    pub(crate) fn buckets_of(&self, chunk: usize) -> &[B] {
        let start = chunk * Self::CHUNK_BUCKETS;
        &self.buckets[Range { start, end: self.buckets.len().min(start + Self::CHUNK_BUCKETS) }]
    }

    /// The rebuild of this table, if one has begun.
    #[inline]
    pub(crate) fn migration(&self) -> Option<&Migration<B, S>> {
        // SAFETY: the table owns it. Acquire pairs with the release in `begin`.
        unsafe { self.migration.load(Ordering::Acquire).as_ref() }
    }

    /// Only the thread that has `claimed` the table calls this.
    pub(crate) fn begin(&self, migration: Box<Migration<B, S>>) {
        self.migration.store(Box::into_raw(migration), Ordering::Release);
    }

    /// Makes a call to one of the buckets that nobody will repeat if it panics.
    #[inline(always)]
    pub(crate) fn noting_panics<T>(&self, call: impl FnOnce() -> T) -> T {
        // The caller's guard orders this before the table is freed.
        or_repair(call, || self.has_strays.store(true, Ordering::Relaxed))
    }

    /// The garbage that frees a table whose rebuild is over.
    pub(crate) fn remains(table: NonNull<Self>) -> Garbage {
        unsafe fn free<B: Bucket, S>(table: *mut u8) {
            // SAFETY: tables are boxed, and this is the one job made for it.
            let mut table = unsafe { Box::from_raw(table.cast::<Table<B, S>>()) };
            let is_empty = !table.has_strays.load(Ordering::Relaxed);
            if is_empty && B::ZEROED && crate::sync::ATOMICS_ARE_PLAIN {
                table.buckets.forget_elements();
            }
        }
        Garbage::Foreign(table.as_ptr().cast(), free::<B, S>)
    }
}

impl<B: Bucket, S> Drop for Table<B, S> {
    fn drop(&mut self) {
        let migration = self.migration.load(Ordering::Relaxed);
        if !migration.is_null() {
            // SAFETY: boxed in `begin`. It does not own the successor.
            drop(unsafe { Box::from_raw(migration) });
        }
    }
}
