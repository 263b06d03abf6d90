//! The bucket's operations in terms of the library's.
//!
//! Two invariants hold whatever `Ord` does: a node has one unremoved element at most, and none
//! once its `delete` has returned. The library hands out only elements that were unremoved at
//! some instant of the call, so their nodes were linked then.

use std::collections::HashSet;
use std::ops::Bound;

use crossbeam_epoch::Guard;
use crossbeam_skiplist::base;
use dhash_core::Comparable;
use dhash_core::bucket::{BucketContext, NodeRef};
use dhash_core::sync::{Ordering, fence};

use crate::element::{Hold, Link, Rank};
use crate::epochs::Epochs;
use crate::referee::{Shield, muted};

type Node<'g, K> = NodeRef<'g, K, Link>;
type Context<'g, K> = BucketContext<'g, K, Link, Epochs>;
type Entry<'a> = base::Entry<'a, 'a, Rank, Hold>;

pub(crate) struct List(base::SkipList<Rank, Hold>);

/// The library reads links with dependency ordering, where the map needs acquire.
#[inline]
fn acquire() {
    fence(Ordering::Acquire);
}

/// Steps from `first` without user code. After a race it may go back to the first element
/// with the same hash.
fn onwards(first: Option<Entry<'_>>) -> impl Iterator<Item = Entry<'_>> {
    std::iter::successors(first, |entry| muted(|| entry.next()))
}

#[inline]
fn node_of<'g, K>(hold: &Hold, cx: Context<'g, K>) -> Node<'g, K> {
    // SAFETY: callers got the element from the library during this call; see the invariants.
    unsafe { cx.node(hold.node) }
}

#[inline]
fn rank_of<K: Ord>(node: Node<'_, K>) -> Rank {
    // SAFETY: a bucket sees only the keys of its own map. A rank in the list has a hold beside
    // it, and any other is dropped within the call.
    unsafe { Rank::stored(node) }
}

impl List {
    pub(crate) fn new(epochs: &Epochs) -> Self {
        Self(base::SkipList::new(epochs.collector()))
    }

    pub(crate) fn for_each<'g, K>(&self, cx: Context<'g, K>, mut visit: impl FnMut(Node<'g, K>)) {
        cx.shared().pinned(|guard| {
            let mut previous = None;
            // The nodes that share a hash with another, since only those can come up twice.
            let mut seen = HashSet::new();
            for entry in onwards(muted(|| self.0.front(guard))) {
                let (hash, node) = (entry.key().hash, entry.value().node);
                if let Some((last_hash, last_node)) = previous.replace((hash, node))
                    && last_hash == hash
                {
                    seen.insert(last_node);
                    if !seen.insert(node) {
                        continue;
                    }
                }
                acquire();
                visit(node_of(entry.value(), cx));
            }
        });
        acquire();
    }

    #[inline]
    pub(crate) fn find<'g, K, Q>(
        &self,
        hash: u64,
        key: &Q,
        cx: Context<'g, K>,
    ) -> Option<Node<'g, K>>
    where
        Q: Comparable<K> + ?Sized,
    {
        // SAFETY: the list holds keys `K`, and the rank does not leave this function.
        let sought = unsafe { Rank::sought::<K, Q>(hash, &key) };
        let found = (cx.shared())
            .pinned(|guard| self.0.get(&sought, guard).map(|entry| node_of(entry.value(), cx)));
        acquire();
        found
    }

    /// Links `node` unless an equal key counts, or the shield catches a panic first. Returns
    /// the node that the list has for the key, which is meaningless after a panic unless it is
    /// `node`.
    fn link<'g, K: Ord>(
        &self,
        node: Node<'g, K>,
        cx: Context<'g, K>,
        guard: &Guard,
        shield: &mut Shield,
    ) -> Node<'g, K> {
        loop {
            let entry =
                shield.run(|| self.0.get_or_insert_with(rank_of(node), || Hold::new(node), guard));
            acquire();
            let holder = node_of(entry.value(), cx);
            let evict = holder != node && !shield.has_caught() && !holder.counts_in(cx.table());
            if evict {
                shield.run(|| entry.remove(guard));
            }
            entry.release(guard);
            if !evict || shield.has_caught() {
                return holder;
            }
        }
    }

    pub(crate) fn insert<'g, K: Ord>(
        &self,
        node: Node<'g, K>,
        cx: Context<'g, K>,
    ) -> Result<usize, Node<'g, K>> {
        let mut shield = Shield::default();
        // Set first, since the node can be deleted as soon as it is linked.
        node.link().set_home(Some(cx.table()));
        let holder = cx.shared().pinned(|guard| self.link(node, cx, guard, &mut shield));
        if holder != node {
            node.link().set_home(None);
        }
        shield.resume();
        if holder == node { Ok(self.0.len()) } else { Err(holder) }
    }

    pub(crate) fn adopt<'g, K: Ord>(&self, node: Node<'g, K>, cx: Context<'g, K>) {
        if node.link().is_in(cx.table()) {
            return;
        }
        let mut shield = Shield::default();
        cx.shared().pinned(|guard| {
            if self.link(node, cx, guard, &mut shield) != node {
                if shield.has_caught() || !node.counts_in(cx.table()) {
                    return;
                }
                // Two entries are equal, so `Ord` has lied. Any place is better than none.
                muted(|| self.0.get_or_insert(rank_of(node), Hold::new(node), guard))
                    .release(guard);
            }
            node.link().set_home(Some(cx.table()));
        });
        shield.resume();
    }

    pub(crate) fn delete<'g, K: Ord>(&self, node: Node<'g, K>, cx: Context<'g, K>) -> bool {
        if !node.link().is_in(cx.table()) {
            return false;
        }
        let mut shield = Shield::default();
        cx.shared().pinned(|guard| {
            let rank = rank_of(node);
            let search = || self.0.lower_bound(Bound::Included(&rank), guard);
            let is_ours = |entry: &Entry<'_>| entry.value().node == node.as_ptr();
            // The scan is for an `Ord` that failed. If it finds nothing, the node was evicted.
            let entry = shield.run(search).filter(is_ours).or_else(|| {
                onwards(muted(search))
                    .take_while(|entry| entry.key().hash == rank.hash)
                    .find(is_ours)
            });
            if let Some(entry) = entry {
                shield.run(|| entry.remove());
            }
        });
        // Passes an evictor's removal on to whoever sees that this call has returned.
        acquire();
        node.link().set_home(None);
        shield.resume();
        true
    }
}

impl Drop for List {
    /// The library's destructor walks the bottom level only, and would leak a removed element
    /// that a faulty `Ord` hid from its remover higher up. Emptying the list unlinks them all.
    fn drop(&mut self) {
        // SAFETY: no other thread can reach the list, and no element is used after its last
        // link and its last `RefEntry` are gone.
        let guard = unsafe { crossbeam_epoch::unprotected() };
        muted(|| {
            while let Some(entry) = self.0.pop_front(guard) {
                entry.release(guard);
            }
            self.0.lower_bound::<Rank>(Bound::Unbounded, guard);
        });
    }
}
