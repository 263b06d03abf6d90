//! A lock-free bucket that fits one cache line.
//!
//! ```text
//! | 6 tags, filter | node | node | node | node | node | node | overflow | -> | tags... | nodes... |
//! ```
//!
//! A lookup compares one byte of its hash with all the tags at once, so a miss seldom reads a
//! node and a hit seldom reads more than one. Nodes beyond the sixth go to an overflow block,
//! which a filter spares most lookups. It is compacted as it fills and freed when it empties,
//! so churn leaves no residue.

mod block;
mod insert;
mod overflow;
mod tags;

use std::fmt;
use std::marker::PhantomData;
use std::ops::ControlFlow;
use std::ptr;

use dhash_core::bucket::{
    Bucket, Context, Find, Flag, Guarantees, Node, NodePtr, NodeRef, Progress, Store,
};
use dhash_core::sync::Ordering::{Acquire, Relaxed, Release};
use dhash_core::sync::{AtomicPtr, AtomicU64, prefetch};
use dhash_core::{Asymmetric, Equivalent, Reclaimer};

use block::Block;
use overflow::{Cx, Overflow};
use tags::{LineTags, Tags};

const SLOTS: usize = 6;

/// The cache-line bucket, reclaimed by `R`. Every operation is lock-free.
///
/// A bucket is 64 bytes, with room for six entries before it overflows. A lookup checks a byte of
/// each one's hash at once, so it seldom reads an entry other than the one it wants.
#[repr(C, align(64))]
pub struct Line<R = Asymmetric> {
    /// A node is linked in the line exactly while a slot has both its tag and its address.
    tags: AtomicU64,
    /// A free slot is null.
    slots: [AtomicPtr<u8>; SLOTS],
    overflow: Overflow,
    reclaimer: PhantomData<fn() -> R>,
}

impl<R> Line<R> {
    #[inline]
    fn tags(&self) -> LineTags {
        // Pairs with `Claim::publish` and `free_slot`.
        Tags(self.tags.load(Acquire))
    }

    #[inline]
    fn free_slot(&self, index: usize) {
        // Before the tag, after which the slot may be another thread's.
        self.slots[index].store(ptr::null_mut(), Release);
        self.tags.fetch_and(!LineTags::only(index, u8::MAX), Release);
    }

    /// The node that was published in a slot, or one that has since been put in its place, if any.
    ///
    /// # Safety
    ///
    /// The slot had a hash's tag during the current call.
    #[inline(always)]
    unsafe fn node_at<'g, K>(&self, index: usize, cx: Cx<'g, K>) -> Option<NodeRef<'g, K, ()>> {
        // SAFETY: only the first `SLOTS` tags are ever set. A node in a slot is linked, or is the
        // argument of a running insert.
        unsafe { Some(cx.node(NodePtr::from_raw(self.slots.get_unchecked(index).load(Acquire))?)) }
    }

    /// `tags` was read from this line during the current call.
    #[inline(always)]
    fn find_in_line<'g, K, T>(
        &self,
        tags: LineTags,
        hash: u64,
        cx: Cx<'g, K>,
        mut accept: impl FnMut(usize, NodeRef<'g, K, ()>) -> Option<T>,
    ) -> Option<T> {
        // SAFETY: the slot had this tag.
        tags.matching(hash).find_map(|index| accept(index, unsafe { self.node_at(index, cx) }?))
    }

    #[cold]
    #[inline(never)]
    fn find_in_block<'g, K, T>(
        block: Block<'g>,
        hash: u64,
        cx: Cx<'g, K>,
        mut accept: impl FnMut(NodeRef<'g, K, ()>) -> Option<T>,
    ) -> Option<T> {
        // SAFETY: a block that was current during this call holds nodes linked during it.
        block.find(hash, |_, node| accept(unsafe { cx.node(node) }))
    }
}

// SAFETY: a node is reached only through a tag or a slot of a block, and `delete` clears either
// with a release. Blocks are freed through the map's grace periods. `tidy` and `vacate` keep
// `ZEROED` true. Nothing of a line is in a node, and only `insert` and `find` call user code.
unsafe impl<R: Reclaimer> Bucket for Line<R> {
    type Reclaimer = R;
    type Link = ();
    type Shared = ();

    /// At this load one entry in twenty overflows.
    const TARGET_LOAD: usize = 4;
    const PROGRESS: Guarantees = Guarantees::all(Progress::LockFree);
    const ZEROED: bool = true;
    const SHARES_NODES: bool = true;
    const LINKS_WITH_RMW: bool = true;
    const BORROWS_KEYS: bool = true;

    fn new((): &()) -> Self {
        Self {
            tags: AtomicU64::new(0),
            slots: std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
            overflow: Overflow::new(),
            reclaimer: PhantomData,
        }
    }

    #[inline]
    fn for_each<'g, K>(
        &'g self,
        cx: Context<'g, K, Self>,
        mut visit: impl FnMut(Node<'g, K, Self>),
    ) {
        // An insert leaves its pointer in each slot that it loses, so a new node can turn up twice.
        let mut met = [None; SLOTS];
        let mut unused = 0..SLOTS;
        let _ = self.try_for_each(cx, |node| {
            if !met.contains(&Some(node)) {
                unused.next().inspect(|&index| met[index] = Some(node));
                visit(node);
            }
            ControlFlow::Continue(())
        });
    }

    #[inline(always)]
    fn try_for_each<'g, K>(
        &'g self,
        cx: Context<'g, K, Self>,
        mut visit: impl FnMut(Node<'g, K, Self>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        for index in self.tags().published() {
            // SAFETY: the slot had a hash's tag.
            if let Some(node) = unsafe { self.node_at(index, cx) } {
                visit(node)?;
            }
        }
        for node in self.overflow.block(cx).into_iter().flat_map(Block::nodes) {
            // SAFETY: as in `find_in_block`.
            visit(unsafe { cx.node(node) })?;
        }
        ControlFlow::Continue(())
    }

    #[inline]
    fn vacate<'g, K>(&'g self, cx: Context<'g, K, Self>) {
        self.overflow.discard(cx);
    }

    #[inline]
    fn prefetch<'g, K>(&'g self, hash: u64, cx: Context<'g, K, Self>) {
        let tags = self.tags();
        if let Some(slot) = tags.matching(hash).next().and_then(|index| self.slots.get(index)) {
            prefetch(slot.load(Relaxed));
        } else if let Some(block) = self.overflow.block(cx).filter(|_| tags.may_overflow(hash)) {
            prefetch(block.as_ptr());
        }
    }
}

// SAFETY: see `Bucket` above, and the `insert` module for uniqueness.
unsafe impl<K: Eq, R: Reclaimer> Store<K> for Line<R> {
    #[inline]
    fn insert<'g>(
        &'g self,
        node: Node<'g, K, Self>,
        cx: Context<'g, K, Self>,
    ) -> Result<usize, Node<'g, K, Self>> {
        self.link_unique(node, cx)
    }

    #[inline]
    unsafe fn insert_unshared<'g>(
        &'g self,
        node: Node<'g, K, Self>,
        cx: Context<'g, K, Self>,
    ) -> Result<usize, Node<'g, K, Self>> {
        self.link_unshared(node, cx)
    }

    #[inline]
    fn adopt<'g>(&'g self, node: Node<'g, K, Self>, cx: Context<'g, K, Self>) {
        self.link(node, cx);
    }

    #[inline]
    fn adopt_all<'g>(
        &'g self,
        nodes: impl Iterator<Item = Node<'g, K, Self>>,
        cx: Context<'g, K, Self>,
    ) {
        self.link_all(nodes, cx);
    }

    /// Nothing of a line is inside a node, so the flag makes no difference.
    #[inline]
    fn delete<'g>(&'g self, node: Node<'g, K, Self>, _: Flag, cx: Context<'g, K, Self>) -> bool {
        let hash = node.hash();
        match self
            .find_in_line(self.tags(), hash, cx, |index, other| (other == node).then_some(index))
        {
            Some(index) => {
                self.free_slot(index);
                true
            }
            None => self.overflow.delete(hash, node.as_ptr(), cx),
        }
    }
}

// SAFETY: see `Bucket` above. A linked node never changes slots, except between blocks, and a
// replaced block keeps its nodes.
unsafe impl<K: Eq, Q: Equivalent<K> + ?Sized, R: Reclaimer> Find<K, Q> for Line<R> {
    #[inline(always)]
    fn find<'g, T>(
        &'g self,
        hash: u64,
        key: &Q,
        cx: Context<'g, K, Self>,
        mut accept: impl FnMut(Node<'g, K, Self>) -> Option<T>,
    ) -> Option<T> {
        self.find_candidates(hash, key, cx, move |node| {
            if key.equivalent(node.key()) { accept(node) } else { None }
        })
    }

    #[inline(always)]
    fn find_candidates<'g, T>(
        &'g self,
        hash: u64,
        _: &Q,
        cx: Context<'g, K, Self>,
        mut accept: impl FnMut(Node<'g, K, Self>) -> Option<T>,
    ) -> Option<T> {
        let tags = self.tags();
        if let found @ Some(_) = self.find_in_line(tags, hash, cx, |_, node| accept(node)) {
            return found;
        }
        if !tags.may_overflow(hash) {
            return None;
        }
        Self::find_in_block(self.overflow.block(cx)?, hash, cx, accept)
    }
}

impl<R> fmt::Debug for Line<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Line").finish_non_exhaustive()
    }
}
