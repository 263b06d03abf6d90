//! What a bucket is told on each call.

use std::fmt;
use std::marker::PhantomData;

use crate::memory::{Garbage, Heap};
use crate::node::{NodePtr, NodeRef};

/// Names one table of a map.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TableId {
    /// The table's address, which no other table has while a guard can see this one.
    pub(crate) address: usize,
    pub(crate) generation: u64,
}

impl TableId {
    /// The number of tables the map had before this one.
    #[must_use]
    #[inline]
    pub fn generation(self) -> u64 {
        self.generation
    }
}

/// Proof that a guard is held for `'g`, and access to the map around a bucket. Usually
/// written [`Context`](super::Context).
pub struct BucketContext<'g, K, L, Shared> {
    shared: &'g Shared,
    heap: &'g Heap,
    table: &'g TableId,
    nodes: PhantomData<NodeRef<'g, K, L>>,
}

impl<'g, K, L, Shared> BucketContext<'g, K, L, Shared> {
    #[inline]
    pub(crate) fn new(shared: &'g Shared, heap: &'g Heap, table: &'g TableId) -> Self {
        Self { shared, heap, table, nodes: PhantomData }
    }

    /// The state that all buckets of this map share.
    #[must_use]
    #[inline]
    pub fn shared(self) -> &'g Shared {
        self.shared
    }

    /// The table that the bucket belongs to.
    #[must_use]
    #[inline]
    pub fn table(self) -> TableId {
        *self.table
    }

    /// Turns a stored pointer back into a node.
    ///
    /// # Safety
    ///
    /// `ptr` is a node of this map, and at some instant of the current call it was linked, was
    /// the argument of a running call, or was held back by
    /// [`is_released`](super::Bucket::is_released) and still is.
    #[must_use]
    #[inline]
    pub unsafe fn node(self, ptr: NodePtr<L>) -> NodeRef<'g, K, L> {
        // SAFETY: such a node was not retired before the guard behind `'g` was taken.
        unsafe { NodeRef::new(ptr) }
    }

    /// Calls `free(ptr)` once every call now running on this map has ended, on any thread and
    /// at the latest when the map is dropped. For a bucket's own memory, never for a node.
    ///
    /// # Safety
    ///
    /// No call that begins from now on can reach `ptr`, and `free(ptr)` is then sound.
    #[inline]
    pub unsafe fn retire(self, ptr: *mut u8, free: unsafe fn(*mut u8)) {
        self.heap.local().retire(Garbage::Foreign(ptr, free));
    }
}

impl<K, L, Shared> Clone for BucketContext<'_, K, L, Shared> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, L, Shared> Copy for BucketContext<'_, K, L, Shared> {}

impl<K, L, Shared> fmt::Debug for BucketContext<'_, K, L, Shared> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BucketContext").field("table", self.table).finish_non_exhaustive()
    }
}
