//! A bucket that passes every call on to the one under test, and can audit the answers.

use std::borrow::Borrow;
use std::ptr;

use dhash_core::bucket::{Bucket, Context, Find, Flag, Guarantees, Node, NodePtr, Store};

use crate::audit::{Address, Call, require};
use crate::data::{Id, Key};
use crate::hook::{self, Event};

#[repr(transparent)]
pub(crate) struct Watched<B>(B);

fn cast<From, To>(node: NodePtr<From>) -> NodePtr<To> {
    NodePtr::from_raw(node.as_raw()).expect("a node is not null")
}

impl<B: Bucket> Watched<B> {
    fn audit<K>(&self, cx: Context<'_, K, B>) -> Option<Call> {
        Call::begin((cx.table().generation(), ptr::from_ref(self).addr()))
    }

    /// For the audit to apply to nodes that it knows to be linked.
    fn counts<K>(cx: Context<'_, K, B>) -> impl Fn(Address) -> bool {
        // SAFETY: the node's `delete` has not been called, so it is linked.
        move |node| unsafe { cx.node(cast(node)) }.counts_in(cx.table())
    }
}

// SAFETY: it is laid out as `B`, and does what `B` does, or panics.
unsafe impl<B: Bucket> Bucket for Watched<B> {
    type Reclaimer = B::Reclaimer;
    type Link = B::Link;
    type Shared = B::Shared;

    const TARGET_LOAD: usize = B::TARGET_LOAD;
    const PROGRESS: Guarantees = B::PROGRESS;
    const ZEROED: bool = B::ZEROED;

    fn new(shared: &B::Shared) -> Self {
        Self(B::new(shared))
    }

    fn for_each<'g, K>(&'g self, cx: Context<'g, K, B>, mut visit: impl FnMut(Node<'g, K, B>)) {
        let visit: &mut dyn FnMut(Node<'g, K, B>) = &mut visit;
        let Some(call) = self.audit(cx) else { return self.0.for_each(cx, visit) };
        let mut nodes = Vec::new();
        let forbid = || _ = require(false, "for_each called user code");
        hook::shadowed(forbid, |fire| {
            let visit: &mut dyn FnMut(Node<'g, K, B>) = &mut |node| {
                nodes.push(node);
                fire(Event::Visit);
            };
            self.0.for_each(cx, visit);
        });
        let visited: Vec<_> = nodes.iter().map(|node| cast(node.as_ptr())).collect();
        if call.traversed(&visited, &Self::counts(cx)) {
            nodes.into_iter().for_each(visit);
        }
    }

    fn prefetch<'g, K>(&'g self, hash: u64, cx: Context<'g, K, B>) {
        self.0.prefetch(hash, cx);
    }

    fn is_released(link: &B::Link) -> bool {
        B::is_released(link)
    }

    fn flush(shared: &B::Shared) {
        B::flush(shared);
    }
}

// SAFETY: see `Bucket`.
unsafe impl<B: Store<Key>> Store<Key> for Watched<B> {
    fn insert<'g>(
        &'g self,
        node: Node<'g, Key, B>,
        cx: Context<'g, Key, B>,
    ) -> Result<usize, Node<'g, Key, B>> {
        let Some(call) = self.audit(cx) else { return self.0.insert(node, cx) };
        let (key, counts) = (node.key().id.0, Self::counts(cx));
        let spent = call.lasting(key, &|other| !counts(other));
        let stay = call.arriving(cast(node.as_ptr()), key);
        let result = self.0.insert(node, cx);
        match result {
            Ok(_) => call.arrived(stay, &counts),
            Err(rival) => {
                call.turned_away(stay);
                let address = cast(rival.as_ptr());
                let is_linked = rival != node && call.may_reach(address);
                require(is_linked, "insert returned a node that is not linked");
                require(rival.key().id.0 == key, "insert returned a node with another key");
                let still_spent = call.lasting(key, &|other| spent.contains(&other));
                require(
                    !still_spent.contains(&address),
                    "insert gave way to a node that does not count",
                );
            }
        }
        result
    }

    fn adopt<'g>(&'g self, node: Node<'g, Key, B>, cx: Context<'g, Key, B>) {
        hook::fire(Event::Hazard(node.key().id.0));
        let Some(call) = self.audit(cx) else { return self.0.adopt(node, cx) };
        let address = cast(node.as_ptr());
        call.delete(address, Flag::LogicallyRemoved, &|| {
            self.0.delete(node, Flag::LogicallyRemoved, cx)
        });
        let stay = call.arriving(address, node.key().id.0);
        self.0.adopt(node, cx);
        if node.counts_in(cx.table()) {
            call.arrived(stay, &Self::counts(cx));
        }
    }

    fn delete<'g>(&'g self, node: Node<'g, Key, B>, flag: Flag, cx: Context<'g, Key, B>) -> bool {
        if flag == Flag::LogicallyRemoved {
            hook::fire(Event::Removed(node.key().id.0));
        }
        let Some(call) = self.audit(cx) else { return self.0.delete(node, flag, cx) };
        let delete = || call.delete(cast(node.as_ptr()), flag, &|| self.0.delete(node, flag, cx));
        let deleted = delete();
        // The audit expects `false` the second time.
        delete();
        if deleted && flag == Flag::IsBeingDistributed {
            call.handed_on(cast(node.as_ptr()), node.key().id.0);
        }
        deleted
    }
}

// SAFETY: see `Bucket`.
unsafe impl<B: Find<Key, Q>, Q: Borrow<Id>> Find<Key, Q> for Watched<B> {
    fn find<'g, T>(
        &'g self,
        hash: u64,
        key: &Q,
        cx: Context<'g, Key, B>,
        mut accept: impl FnMut(Node<'g, Key, B>) -> Option<T>,
    ) -> Option<T> {
        let (call, id) = (self.audit(cx), key.borrow().0);
        let (mut offered, mut found) = (Vec::new(), None);
        let offer: &mut dyn FnMut(Node<'g, Key, B>) -> Option<()> = &mut |node| {
            if let Some(call) = &call {
                require(
                    call.may_reach(cast(node.as_ptr())),
                    "find offered a node that is not linked",
                );
                require(node.key().id.0 == id, "find offered a node with another key");
                offered.push(cast(node.as_ptr()));
            }
            require(found.is_none(), "find went on after a node was accepted");
            found = accept(node);
            found.as_ref().map(drop)
        };
        let returned = self.0.find(hash, key, cx, offer);
        require(returned.is_some() == found.is_some(), "find did not return what was accepted");
        if let (Some(call), None) = (&call, &found) {
            let due = call.lasting(id, &Self::counts(cx));
            require(due.iter().all(|node| offered.contains(node)), "find missed a node");
        }
        found
    }
}
