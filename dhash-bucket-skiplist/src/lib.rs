//! A lock-free skip list as a bucket for `dhash-map`, on unmodified [`crossbeam_skiplist`].
//!
//! The list is sorted by hash and then by key, so a search takes expected logarithmic time even
//! when all hashes are equal. In exchange keys need [`Ord`], which must agree with [`Eq`].
//!
//! The library has its own nodes, here called *elements*, and its own reclaimer. An element holds
//! a hash and a pointer to one of the map's nodes.

mod comparisons;
mod element;
mod epochs;
mod link;
mod list;
mod scan;

use std::fmt;
use std::marker::PhantomData;
use std::ops::ControlFlow;

use dhash_core::bucket::{Bucket, Context, Find, Flag, Guarantees, Node, Progress, Store};
use dhash_core::{Asymmetric, Comparable, Reclaimer};

use epochs::Epochs;
use link::Link;
use list::List;

/// A lock-free skip list, in a map with the reclaimer `R`.
///
/// A search takes expected logarithmic time even when all hashes are equal. In exchange keys need
/// [`Ord`], which must agree with [`Eq`], and a borrowed key needs [`Comparable`].
///
/// An empty bucket takes about 512 bytes, so the map grows at 32 entries for each. The library's
/// reclaimer adds about 5 KB to a map, and more if several threads use the map at the same moment.
///
/// # Progress
///
/// Every operation is lock-free, as the library's are, and none is wait-free: a search helps to
/// unlink removed elements, and starts again when it loses a race. So a lookup may write, and
/// may free elements. The library's atomics are its own, so this rests on its design and not on
/// this project's models. Tower heights come from a generator with a fixed seed: the
/// logarithmic bound assumes that removals are not aimed at the tall towers.
///
/// An `Ord` that is not a total order can make lookups miss or an insert spin. Neither that nor
/// a panic in `Ord` is unsound, or leaks an entry.
pub struct SkipList<R = Asymmetric> {
    list: List,
    reclaimer: PhantomData<fn() -> R>,
}

// SAFETY: `list` reaches only nodes that were linked during the call. The library links and
// removes with `SeqCst`, and `list` follows its reads with an acquire fence.
unsafe impl<R: Reclaimer> Bucket for SkipList<R> {
    type Reclaimer = R;
    type Link = Link;
    type Shared = Epochs;

    const TARGET_LOAD: usize = 32;
    const PROGRESS: Guarantees = Guarantees::all(Progress::LockFree);
    const BORROWS_KEYS: bool = true;

    fn new(shared: &Epochs) -> Self {
        Self { list: List::new(shared), reclaimer: PhantomData }
    }

    #[inline]
    fn for_each<'g, K>(
        &'g self,
        cx: Context<'g, K, Self>,
        mut visit: impl FnMut(Node<'g, K, Self>),
    ) {
        let _ = self.list.try_for_each(cx, |node| {
            visit(node);
            ControlFlow::Continue(())
        });
    }

    #[inline]
    fn try_for_each<'g, K>(
        &'g self,
        cx: Context<'g, K, Self>,
        visit: impl FnMut(Node<'g, K, Self>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.list.try_for_each(cx, visit)
    }

    fn flush(shared: &Epochs) {
        shared.flush();
    }
}

// SAFETY: see `Bucket`.
unsafe impl<K: Ord, R: Reclaimer> Store<K> for SkipList<R> {
    #[inline]
    fn insert<'g>(
        &'g self,
        node: Node<'g, K, Self>,
        cx: Context<'g, K, Self>,
    ) -> Result<usize, Node<'g, K, Self>> {
        self.list.insert(node, cx)
    }

    #[inline]
    fn adopt<'g>(&'g self, node: Node<'g, K, Self>, cx: Context<'g, K, Self>) {
        self.list.adopt(node, cx);
    }

    #[inline]
    fn delete<'g>(&'g self, node: Node<'g, K, Self>, _: Flag, cx: Context<'g, K, Self>) -> bool {
        self.list.delete(node, cx)
    }
}

// SAFETY: see `Bucket`.
unsafe impl<K: Ord, Q: Comparable<K> + ?Sized, R: Reclaimer> Find<K, Q> for SkipList<R> {
    #[inline]
    fn find<'g, T>(
        &'g self,
        hash: u64,
        key: &Q,
        cx: Context<'g, K, Self>,
        accept: impl FnMut(Node<'g, K, Self>) -> Option<T>,
    ) -> Option<T> {
        self.list.find(hash, key, cx).and_then(accept)
    }

    #[inline]
    fn find_candidates<'g, T>(
        &'g self,
        hash: u64,
        key: &Q,
        cx: Context<'g, K, Self>,
        mut accept: impl FnMut(Node<'g, K, Self>) -> Option<T>,
    ) -> Option<T> {
        accept(self.list.first_with_hash(hash, cx)?)
            .or_else(|| self.list.find_among_equal_hashes(hash, key, cx).and_then(accept))
    }
}

impl<R> fmt::Debug for SkipList<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SkipList").finish_non_exhaustive()
    }
}
