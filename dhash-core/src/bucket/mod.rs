//! What a bucket must do, and what the map gives it to work with.
//!
//! A bucket is a concurrent collection of *nodes*. The map allocates and frees nodes, hashes
//! keys, and decides which nodes count as entries; a bucket only links and unlinks them. It
//! implements three traits, which differ in what they may ask of a key:
//!
//! | Trait | Operations | Key bound |
//! |---|---|---|
//! | [`Bucket`] | layout, guarantees, traversal | none |
//! | [`Store<K>`] | insert, adopt, delete | the bucket's choice, usually `K: Eq` |
//! | [`Find<K, Q>`] | find by a borrowed key | the bucket's choice, usually `Q: Equivalent<K>` |
//!
//! # Terms
//!
//! - A node is **linked** from some instant in a successful [`Store::insert`] or
//!   [`Store::adopt`] until some instant in the [`Store::delete`] that returns `true`.
//! - A linked node **counts** ([`NodeRef::counts_in`]) until its entry is removed or its insert
//!   is turned away. That happens in the node, without a call to the bucket, so a bucket may
//!   hold several nodes with equal keys, of which at most one counts.
//!
//! # What the map promises
//!
//! - A node stays allocated, with its key, while it is linked, and afterwards until every call
//!   that began before its `delete` returned has ended.
//! - One thread at a time inserts, adopts or deletes a given node. A node may be deleted while
//!   the `insert` that linked it is still running, if another `insert` has returned it.
//! - A node is linked in one bucket at a time, and never returns to a table it has left.
//! - A node's [`hash`](NodeRef::hash) changes only while it is linked nowhere.
//!
//! A bucket can ask for weaker promises in return for speed. [`Bucket::SHARES_NODES`] lets a node
//! be in two tables at once, and [`Bucket::BORROWS_KEYS`] lets a key leave its node early.

mod context;
mod progress;

pub use crate::node::{NodePtr, NodeRef, TableId};
pub use crate::thread::{Current, PerThread};
pub use context::{BucketContext, KeyRef};
pub(crate) use context::{KeyLender, TableHeader};
pub use progress::{Guarantees, Progress};

use std::ops::ControlFlow;

use crate::memory::CellShape;
use crate::node::node_shape;
use crate::reclaim::Reclaimer;

/// A node, as the bucket type `B` sees it.
pub type Node<'g, K, B> = NodeRef<'g, K, <B as Bucket>::Link>;

/// The context of one call to a bucket of type `B`.
pub type Context<'g, K, B> = BucketContext<'g, K, <B as Bucket>::Link, <B as Bucket>::Shared>;

/// Whether the bucket keeps its nodes' hashes, so that the nodes do not.
pub(crate) const fn keeps_hashes<B: Bucket>() -> bool {
    B::KEPT_HASH_BITS > 0
}

/// The cells that a map's nodes take.
pub(crate) const fn cell_of<K, V, B: Bucket>() -> CellShape {
    node_shape::<K, V, B::Link>(!keeps_hashes::<B>())
}

/// One bucket of a table: its layout, its guarantees and its traversal.
///
/// Items added to this trait, to [`Store`] or to [`Find`] will have defaults.
///
/// # Safety
///
/// The map frees memory on the strength of what this trait, [`Store`] and [`Find`] document.
/// Whatever a key's `Eq` or `Ord` answers, and if it panics or calls the map:
///
/// - a call that begins after a node's `delete` returned must not reach that node, unless
///   [`is_released`](Bucket::is_released) holds it back;
/// - linking and unlinking a node must be release operations, and observing either an acquire
///   operation;
/// - nodes and contexts of one map must never reach a bucket of another.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a bucket type",
    note = "turn on a bucket feature of `dhash-map` (`line`, `michael`, `skiplist`, `waitfree`) \
            and name its type, such as `dhash_map::michael::Michael`"
)]
pub unsafe trait Bucket: Sized + Send + Sync + 'static {
    /// Decides when unlinked memory may be freed.
    type Reclaimer: Reclaimer;

    /// The bucket's own part of every node, such as a `next` pointer, or `()`.
    type Link: Default + Send + Sync + 'static;

    /// State shared by all buckets of a map, or `()`. It is dropped after the last bucket and
    /// before the last nodes are freed.
    type Shared: Default + Send + Sync + 'static;

    /// The average number of entries per bucket above which the table grows. At least 1.
    const TARGET_LOAD: usize;

    /// The progress that the operations guarantee.
    ///
    /// When any of them is wait-free, a rebuild does not begin while an operation from two
    /// tables ago is still running, which carries the bound over to the map.
    const PROGRESS: Guarantees;

    /// Whether all-zero bytes are an empty bucket, and a bucket whose nodes have all been
    /// deleted owns no memory. A table of such buckets can be made and freed without being
    /// touched.
    const ZEROED: bool = false;

    /// Whether a node may be linked in two tables at once. That suits a bucket which keeps nothing
    /// in its nodes, and lets a rebuild hand a whole group of buckets over without a `delete`.
    ///
    /// The map then calls [`adopt`](Store::adopt) for nodes that stay linked in the old table, and
    /// whose hash may have changed. Afterwards it calls [`vacate`](Self::vacate) on each old
    /// bucket. Calls that began earlier may still be running in that bucket, but no later one
    /// reaches it, and its nodes may be freed without being deleted from it.
    ///
    /// In such a bucket, `adopt`, `delete` and `vacate` must not panic or call user code,
    /// [`try_for_each`](Self::try_for_each) must visit a node that is linked throughout exactly
    /// once, and `Drop` must not touch a node.
    const SHARES_NODES: bool = false;

    /// Whether [`insert`](Store::insert) always links a node with an atomic read-modify-write,
    /// such as a compare-and-swap. On some processors that saves the map a fence.
    const LINKS_WITH_RMW: bool = false;

    /// Whether the bucket reads stored keys only through [`BucketContext::borrow_key`]. It may still
    /// call [`key`](NodeRef::key) anywhere in [`Find::find`], which a locked map then never calls,
    /// and on the node that [`Store::insert`] has been given.
    ///
    /// A locked map gives a removed key to its remover. If this is set, the remover waits only for
    /// those who have borrowed that key. Otherwise it waits for every call that is running in the
    /// map, which takes milliseconds if one of them is preempted, and it cannot remove from inside
    /// the rebuild callback. The setting makes no difference to a lock-free map.
    ///
    /// `borrow_key` fails only for a node that does not count. Unless the bucket
    /// [shares nodes](Self::SHARES_NODES), that node is no longer linked either, so a search that
    /// needs its key to go on can start again.
    const BORROWS_KEYS: bool = false;

    /// Makes an empty bucket. Its `Drop` frees the bucket's own memory and no node; the nodes
    /// still linked are then still allocated.
    fn new(shared: &Self::Shared) -> Self;

    /// Visits every node that is linked, and counts, throughout the call. It compares no keys,
    /// though `visit` may.
    ///
    /// Each is visited once, or at least once if a node is deleted with
    /// [`Flag::IsBeingDistributed`] meanwhile. Nodes that come or go during the call may be
    /// visited too.
    fn for_each<'g, K>(&'g self, cx: Context<'g, K, Self>, visit: impl FnMut(Node<'g, K, Self>));

    /// Like [`for_each`](Self::for_each), but stops when `visit` says so, and may repeat a node
    /// that comes or goes during the call.
    ///
    /// A rebuild uses this to move a long bucket a few nodes at a time. The default still walks the
    /// whole bucket after `visit` stops, so each call takes time in proportion to its length.
    #[inline]
    fn try_for_each<'g, K>(
        &'g self,
        cx: Context<'g, K, Self>,
        mut visit: impl FnMut(Node<'g, K, Self>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut flow = ControlFlow::Continue(());
        self.for_each(cx, |node| {
            if flow.is_continue() {
                flow = visit(node);
            }
        });
        flow
    }

    /// Retires the bucket's own memory, once a rebuild has handed all its entries over. The map
    /// calls it only if the bucket [shares nodes](Self::SHARES_NODES).
    ///
    /// Any nodes may count as unlinked from then on. A [`ZEROED`](Self::ZEROED) bucket must own no
    /// memory afterwards, once the nodes of inserts that are still running have been deleted.
    #[inline]
    fn vacate<'g, K>(&'g self, _cx: Context<'g, K, Self>) {}

    /// Starts loading the nodes that a search for `hash` would read. The bucket itself has
    /// been prefetched.
    #[inline]
    fn prefetch<'g, K>(&'g self, _hash: u64, _cx: Context<'g, K, Self>) {}

    /// Whether the bucket can no longer reach the deleted node that holds `link`.
    ///
    /// For a bucket with a reclaimer of its own. While this is `false` the map keeps the node
    /// and its key, though not its value, and asks again later. A locked map's remover waits for
    /// it, unless the bucket sets [`BORROWS_KEYS`](Self::BORROWS_KEYS).
    #[inline]
    fn is_released(_link: &Self::Link) -> bool {
        true
    }

    /// Hurries a bucket's own reclaimer along. The map's `flush` calls it.
    fn flush(_shared: &Self::Shared) {}

    /// How many of a hash's high bits, up to 32, the bucket stores with each link. If any, the nodes
    /// have no hash, the bucket must not call [`hash`](NodeRef::hash), and it overrides every hidden
    /// method. It must also set `SHARES_NODES` and `BORROWS_KEYS`.
    ///
    /// The hidden items serve the `line` bucket, and may change in any release.
    #[doc(hidden)]
    const KEPT_HASH_BITS: u32 = 0;

    /// [`try_for_each`](Self::try_for_each), with what is known of each node's hash.
    #[doc(hidden)]
    #[inline(always)]
    fn try_for_each_hashed<'g, K>(
        &'g self,
        cx: Context<'g, K, Self>,
        mut visit: impl FnMut(Node<'g, K, Self>, u64) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.try_for_each(cx, |node| visit(node, node.hash()))
    }

    /// Defeats every insert that has been told that the bucket is open, unless it has linked its node.
    /// The caller has run a `SeqCst` fence since that answer changed. Returns about how many links
    /// there are.
    #[doc(hidden)]
    fn close<'g, K>(&'g self, _cx: Context<'g, K, Self>) -> usize {
        unreachable!("the map closes only a bucket that keeps hashes")
    }

    /// Links each node of a closed bucket in the `destination` of its hash too, once. It may leave out
    /// one that is deleted meanwhile.
    #[doc(hidden)]
    fn copy_links<'g, K>(
        &'g self,
        _destination: impl Fn(u64) -> &'g Self,
        _cx: Context<'g, K, Self>,
    ) {
        unreachable!("the map copies only a bucket that keeps hashes")
    }

    /// [`copy_links`](Self::copy_links) into a table of twice the size, where `half_of` a hash is 0 or 1.
    /// Until it returns, every insert in the two `halves` is told to [keep clear](Access::KeepClear).
    #[doc(hidden)]
    fn split_links<'g, K>(
        &'g self,
        _halves: &'g [Self; 2],
        _half_of: impl Fn(u64) -> usize,
        _cx: Context<'g, K, Self>,
    ) {
        unreachable!("the map splits only a bucket that keeps hashes")
    }
}

/// The operations that change a bucket of keys `K`.
///
/// # Safety
///
/// See [`Bucket`].
#[diagnostic::on_unimplemented(
    message = "the bucket `{Self}` cannot hold keys of type `{K}`",
    note = "keys need `Hash + Eq`; the skip list also needs `Ord`"
)]
pub unsafe trait Store<K>: Bucket {
    /// Links `node`, unless a node with an equal key is linked and counts.
    ///
    /// Of two racing calls with equal keys, the one that links second must have seen the first
    /// one's node stop counting. On success, returns the number of nodes that the call passed
    /// or an estimate of the bucket's length, from which the map notices collisions.
    ///
    /// If this panics, the map keeps `node` allocated until it is dropped, linked or not.
    ///
    /// # Errors
    ///
    /// Returns a node with an equal key that was linked, and counted, during the call. `node`
    /// is then not linked, and the map may offer it again.
    fn insert<'g>(
        &'g self,
        node: Node<'g, K, Self>,
        cx: Context<'g, K, Self>,
    ) -> Result<usize, Node<'g, K, Self>>;

    /// Like [`insert`](Self::insert), in a map that is not shared yet, so that it needs no atomic
    /// read-modify-write. `collect`, `clone` and deserialization use it.
    ///
    /// # Errors
    ///
    /// As for `insert`.
    ///
    /// # Safety
    ///
    /// No other call on this map is running, or begins before this one returns.
    #[inline]
    unsafe fn insert_unshared<'g>(
        &'g self,
        node: Node<'g, K, Self>,
        cx: Context<'g, K, Self>,
    ) -> Result<usize, Node<'g, K, Self>> {
        self.insert(node, cx)
    }

    /// Links a node that a rebuild has taken from the previous table.
    ///
    /// While `node` counts, no other node with its key does, so keys need no comparing. If it
    /// has stopped counting, it may be left out. After a panic here or in `delete`, the map may
    /// call this with a node that is already linked here, which must stay linked once.
    fn adopt<'g>(&'g self, node: Node<'g, K, Self>, cx: Context<'g, K, Self>);

    /// Adopts several nodes, in any order. The map calls this for a bucket that
    /// [shares nodes](Bucket::SHARES_NODES) when the buckets are long, and it is bound by the same
    /// rules as [`adopt`](Self::adopt).
    #[inline]
    fn adopt_all<'g>(
        &'g self,
        nodes: impl Iterator<Item = Node<'g, K, Self>>,
        cx: Context<'g, K, Self>,
    ) {
        nodes.for_each(|node| self.adopt(node, cx));
    }

    /// Unlinks this very node. Returns `false`, and leaves the node alone, if it is not linked
    /// here: it may be in another table.
    ///
    /// If this panics, the map calls it again or keeps `node` allocated until it is dropped.
    fn delete<'g>(&'g self, node: Node<'g, K, Self>, flag: Flag, cx: Context<'g, K, Self>) -> bool;

    /// [`insert`](Self::insert) for a node with this hash. A bucket that keeps hashes asks `is_open`
    /// after it has shown the insert to [`close`](Bucket::close) and fenced. If not, it returns `None`.
    #[doc(hidden)]
    #[inline(always)]
    fn insert_hashed<'g>(
        &'g self,
        node: Node<'g, K, Self>,
        _hash: u64,
        _access: Access,
        _is_open: impl Fn() -> bool + Copy,
        cx: Context<'g, K, Self>,
    ) -> Option<Result<usize, Node<'g, K, Self>>> {
        Some(self.insert(node, cx))
    }

    /// # Safety
    ///
    /// As for [`insert_unshared`](Self::insert_unshared).
    #[doc(hidden)]
    #[inline(always)]
    unsafe fn insert_hashed_unshared<'g>(
        &'g self,
        node: Node<'g, K, Self>,
        _hash: u64,
        cx: Context<'g, K, Self>,
    ) -> Result<usize, Node<'g, K, Self>> {
        // SAFETY: the caller's promise.
        unsafe { self.insert_unshared(node, cx) }
    }

    #[doc(hidden)]
    #[inline(always)]
    fn adopt_hashed<'g>(&'g self, node: Node<'g, K, Self>, _hash: u64, cx: Context<'g, K, Self>) {
        self.adopt(node, cx);
    }

    /// A bucket that keeps hashes unlinks with a read-modify-write, and only under this hash.
    #[doc(hidden)]
    #[inline(always)]
    fn delete_hashed<'g>(
        &'g self,
        node: Node<'g, K, Self>,
        _hash: u64,
        flag: Flag,
        cx: Context<'g, K, Self>,
    ) -> bool {
        self.delete(node, flag, cx)
    }
}

/// Search in a bucket of keys `K` by a key of type `Q`.
///
/// # Safety
///
/// See [`Bucket`].
#[diagnostic::on_unimplemented(
    message = "the bucket `{Self}` cannot look up keys of type `{K}` by `{Q}`",
    note = "`{K}` must implement `Borrow<{Q}>`, or `{Q}` must implement `Equivalent<{K}>`",
    note = "the skip list also needs `Ord` on both, or `{Q}: Comparable<{K}>`"
)]
pub unsafe trait Find<K, Q: ?Sized>: Store<K> {
    /// Offers `accept` the nodes that have this hash and key, until it returns `Some`. That answer
    /// may stand for a lock that `accept` has taken, so it must be returned.
    ///
    /// No such node that is linked, and counts, throughout the call may be missed. Others
    /// with this key may be offered too: `accept` tells them apart.
    fn find<'g, T>(
        &'g self,
        hash: u64,
        key: &Q,
        cx: Context<'g, K, Self>,
        accept: impl FnMut(Node<'g, K, Self>) -> Option<T>,
    ) -> Option<T>;

    /// Like [`find`](Self::find), but it may offer nodes with other keys too. A locked map searches
    /// with this, and compares the keys itself.
    ///
    /// If the bucket sets [`BORROWS_KEYS`](Bucket::BORROWS_KEYS), the default offers every node.
    #[inline]
    fn find_candidates<'g, T>(
        &'g self,
        hash: u64,
        key: &Q,
        cx: Context<'g, K, Self>,
        mut accept: impl FnMut(Node<'g, K, Self>) -> Option<T>,
    ) -> Option<T> {
        if !Self::BORROWS_KEYS {
            return self.find(hash, key, cx, accept);
        }
        let mut found = None;
        let _ = self.try_for_each(cx, |node| {
            found = accept(node);
            if found.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        found
    }
}

/// Where in a bucket that keeps hashes an insert may link its node.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Anywhere.
    Free,
    /// Not where [`Bucket::split_links`] writes with plain stores.
    KeepClear,
}

/// What becomes of a node after [`Store::delete`]. Treat a flag that you do not know as
/// [`IsBeingDistributed`](Self::IsBeingDistributed), which asks the most of a bucket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flag {
    /// `LOGICALLY_REMOVED`: the map reclaims the node. It is never linked again.
    LogicallyRemoved,
    /// `IS_BEING_DISTRIBUTED`: the node is handed on to a later table at once, perhaps with
    /// another hash, while other threads may still be passing through it in this bucket.
    IsBeingDistributed,
}
