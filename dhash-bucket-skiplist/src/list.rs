//! The bucket's operations in terms of the library's.
//!
//! Two invariants hold whatever `Ord` does: a node has one unremoved element at most, and none
//! once its `delete` has returned. The library compares and hands out only elements that were
//! unremoved at some instant of the call, so their nodes were linked then. A removed element may
//! outlast its node, but nothing follows its pointer.

use std::cmp::Ordering;
use std::ops::{Bound, ControlFlow};

use crossbeam_epoch::Guard;
use dhash_core::Comparable;
use dhash_core::bucket::{BucketContext, NodeRef};
use dhash_core::sync::Ordering::Acquire;
use dhash_core::sync::fence;

use crate::comparisons::Comparisons;
use crate::element::{Element, STOP, Subject, breaking_ties};
use crate::epochs::Epochs;
use crate::link::Link;
use crate::scan::{Elements, Scan};

type Node<'g, K> = NodeRef<'g, K, Link>;
type Context<'g, K> = BucketContext<'g, K, Link, Epochs>;

pub(crate) struct List(Elements);

/// The library reads links with dependency ordering, where the map needs acquire.
#[inline]
fn acquire() {
    fence(Acquire);
}

#[inline]
fn node_of<'g, K>(subject: Subject, cx: Context<'g, K>) -> Node<'g, K> {
    acquire();
    // SAFETY: callers got it from the library during this call; see the invariants.
    unsafe { cx.node(subject.expect("an element in the list has a node")) }
}

#[inline]
fn element_of<K>(node: Node<'_, K>) -> Element {
    Element { hash: node.hash(), node: Some(node.as_ptr()) }
}

#[inline]
fn compare_stored<K: Ord>(left: Subject, right: Subject, cx: Context<'_, K>) -> Option<Ordering> {
    Some(K::cmp(&*cx.borrow_key(node_of(left, cx))?, &*cx.borrow_key(node_of(right, cx))?))
}

/// Makes a call into the library that must run no user code.
fn without_comparing<T>(call: impl FnOnce() -> T) -> T {
    breaking_ties(&|_, _| STOP, call)
}

impl List {
    pub(crate) fn new(epochs: &Epochs) -> Self {
        Self(Elements::new(epochs.collector()))
    }

    pub(crate) fn try_for_each<'g, K>(
        &self,
        cx: Context<'g, K>,
        mut visit: impl FnMut(Node<'g, K>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let flow = cx.shared().pinned(|guard| {
            Scan::new(&self.0, 0, guard).try_for_each(|entry| visit(node_of(entry.key().node, cx)))
        });
        acquire();
        flow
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
        // Nearly always the hash alone decides.
        let first = self.first_with_hash(hash, cx)?;
        match key.equivalent(first.key()) {
            true => Some(first),
            false => self.find_among_equal_hashes(hash, key, cx),
        }
    }

    #[inline]
    pub(crate) fn first_with_hash<'g, K>(
        &self,
        hash: u64,
        cx: Context<'g, K>,
    ) -> Option<Node<'g, K>> {
        let first = cx.shared().pinned(|guard| {
            let first = self.0.lower_bound(Bound::Included(&hash), guard)?;
            (first.key().hash == hash).then(|| node_of(first.key().node, cx))
        });
        acquire();
        first
    }

    #[cold]
    pub(crate) fn find_among_equal_hashes<'g, K, Q: Comparable<K> + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        cx: Context<'g, K>,
    ) -> Option<Node<'g, K>> {
        let compare = |stored| Some(key.compare(&*cx.borrow_key(node_of(stored, cx))?));
        let comparisons = Comparisons::new(|left: Subject, right| match left {
            None => compare(right),
            Some(_) => compare(left).map(Ordering::reverse),
        });
        let found = cx.shared().pinned(|guard| {
            let entry = comparisons.finding(|| self.0.get(&Element { hash, node: None }, guard));
            entry.map(|entry| node_of(entry.key().node, cx))
        });
        acquire();
        comparisons.resume_panic();
        found
    }

    /// Links `node` unless an equal key counts, or a comparison panics first. Returns the node
    /// that the list has for the key, which is meaningless after a panic unless it is `node`.
    fn link<'g, K>(
        &self,
        node: Node<'g, K>,
        cx: Context<'g, K>,
        guard: &Guard,
        comparisons: &Comparisons<impl Fn(Subject, Subject) -> Option<Ordering>>,
    ) -> Node<'g, K> {
        let element = element_of(node);
        loop {
            let entry = comparisons.inserting(|| self.0.get_or_insert(element, (), guard));
            let holder = node_of(entry.key().node, cx);
            if holder != node && comparisons.was_interrupted() {
                entry.release(guard);
                continue;
            }
            let evict =
                holder != node && !comparisons.has_panicked() && !holder.counts_in(cx.table());
            if evict {
                comparisons.searching(|| entry.remove(guard));
                holder.link().set_evicted(cx.table());
            }
            entry.release(guard);
            if !evict || comparisons.has_panicked() {
                return holder;
            }
        }
    }

    pub(crate) fn insert<'g, K: Ord>(
        &self,
        node: Node<'g, K>,
        cx: Context<'g, K>,
    ) -> Result<usize, Node<'g, K>> {
        let comparisons = Comparisons::new(|left, right| compare_stored(left, right, cx));
        // Set first, since the node can be deleted as soon as it is linked.
        node.link().set_table(Some(cx.table()));
        let holder = cx.shared().pinned(|guard| self.link(node, cx, guard, &comparisons));
        if holder != node {
            node.link().set_table(None);
        }
        comparisons.resume_panic();
        if holder == node { Ok(self.0.len()) } else { Err(holder) }
    }

    pub(crate) fn adopt<'g, K: Ord>(&self, node: Node<'g, K>, cx: Context<'g, K>) {
        if node.link().is_in(cx.table()) {
            return;
        }
        let comparisons = Comparisons::new(|left, right| compare_stored(left, right, cx));
        cx.shared().pinned(|guard| {
            if self.link(node, cx, guard, &comparisons) != node {
                if comparisons.has_panicked() || !node.counts_in(cx.table()) {
                    return;
                }
                // Two entries are equal, so `Ord` has lied. Any place is better than none.
                let element = element_of(node);
                without_comparing(|| self.0.get_or_insert(element, (), guard)).release(guard);
            }
            node.link().set_table(Some(cx.table()));
        });
        comparisons.resume_panic();
    }

    pub(crate) fn delete<'g, K: Ord>(&self, node: Node<'g, K>, cx: Context<'g, K>) -> bool {
        if !node.link().is_in(cx.table()) {
            return false;
        }
        // Never `Equal`, so that the search finds this node's element or none.
        let comparisons = Comparisons::new(|left, right| {
            Some(compare_stored(left, right, cx)?.then(Ordering::Greater))
        });
        cx.shared().pinned(|guard| {
            let element = element_of(node);
            if let Some(removed) = comparisons.finding(|| self.0.remove(&element, guard)) {
                return removed.release(guard);
            }
            // Either the element was evicted, which its evictor says at once, or `Ord` failed.
            let hidden = Scan::new(&self.0, element.hash, guard)
                .take_while(|entry| entry.key().hash == element.hash && !node.link().is_evicted())
                .find(|entry| entry.key().node == element.node);
            if let Some(entry) = hidden {
                comparisons.searching(|| entry.remove());
            }
        });
        // Passes an evictor's removal on to whoever sees that this call has returned.
        acquire();
        node.link().set_table(None);
        comparisons.resume_panic();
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
        without_comparing(|| {
            while let Some(entry) = self.0.pop_front(guard) {
                entry.release(guard);
            }
            self.0.lower_bound::<Element>(Bound::Unbounded, guard);
        });
    }
}
