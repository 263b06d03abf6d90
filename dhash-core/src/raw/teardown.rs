//! The end of a map: dropping it, or taking its entries out.

use std::mem::{ManuallyDrop, needs_drop};
use std::ptr::NonNull;

use super::RawMap;
use crate::bucket::{Bucket, Node, NodePtr, NodeRef};
use crate::memory::{Garbage, POOLED, Salvage};
use crate::node::Remains;
use crate::sync::Ordering::Relaxed;
use crate::table::Table;

impl<K, V, B: Bucket, S> RawMap<K, V, B, S> {
    /// The one or two tables in use.
    fn tables(&mut self) -> impl Iterator<Item = NonNull<Table<B, S>>> + use<K, V, B, S> {
        let root = NonNull::new(self.root.load(Relaxed)).expect("there is always a root");
        // SAFETY: the root is allocated until the map is dropped.
        let successor = unsafe { root.as_ref() }.migration().map(|m| m.successor_ptr());
        std::iter::once(root).chain(successor)
    }

    /// Every node that has not been retired or orphaned: the entries, and any node that a
    /// panic left in a hazard slot.
    fn nodes(&mut self) -> Vec<NodePtr<B::Link>> {
        let mut in_slots = Vec::new();
        let mut nodes = Vec::with_capacity(self.len());
        for table in self.tables() {
            // SAFETY: as in `tables`.
            let table = unsafe { table.as_ref() };
            let chunks = table.migration().into_iter().flat_map(|migration| migration.chunks());
            in_slots.extend(chunks.filter_map(|chunk| chunk.hazard()));
            for bucket in table.buckets() {
                bucket.for_each(self.context(table), |node| {
                    if node.state().load().is_live() && !in_slots.contains(&node.as_ptr()) {
                        nodes.push(node.as_ptr());
                    }
                });
            }
        }
        nodes.append(&mut in_slots);
        nodes
    }

    /// Frees the tables and the buckets' shared state, after which no bucket holds a node back.
    fn dismantle(&mut self) -> Salvage {
        unsafe fn free<B: Bucket, S>(table: *mut u8) {
            // SAFETY: tables are boxed.
            drop(unsafe { Box::from_raw(table.cast::<Table<B, S>>()) });
        }

        let tables = self.tables().map(|t| Garbage::Foreign(t.as_ptr().cast(), free::<B, S>));
        let (foreign, own): (Vec<_>, Vec<_>) = (self.domain.take_all().into_iter())
            .partition(|job| matches!(job, Garbage::Foreign(..)));
        // First, so that `drop` does not free the tables again if anything below unwinds.
        self.root.store(std::ptr::null_mut(), Relaxed);
        let mut salvage = Salvage::default();
        // SAFETY: `&mut self` means that no guard exists. This runs once, and the map is not
        // used afterwards but for its heap.
        unsafe {
            salvage.run(tables.chain(foreign));
            ManuallyDrop::drop(&mut self.shared);
            salvage.run(own);
        }
        salvage
    }

    /// Drops nodes that nothing else refers to.
    fn drop_nodes(&self, nodes: impl Iterator<Item = NodePtr<B::Link>>, mut salvage: Salvage) {
        let mut jobs = Vec::new();
        for node in nodes {
            // SAFETY: it comes from `nodes`, and is dropped only here.
            let node: Node<'_, K, B> = unsafe { NodeRef::new(node) };
            Remains::<K, V, B>::of_entry(node, node.state().load(), &mut jobs);
            if jobs.len() >= 256 {
                // SAFETY: as above.
                unsafe { salvage.run(jobs.drain(..)) };
                self.domain.heap.discard_cells(&mut salvage);
            }
        }
        // SAFETY: as above.
        unsafe { salvage.run(jobs) };
        self.domain.heap.discard(salvage);
    }
}

impl<K, V, B: Bucket, S> Drop for RawMap<K, V, B, S> {
    fn drop(&mut self) {
        if self.root.load(Relaxed).is_null() {
            return;
        }
        let goes_with_pools = POOLED && !needs_drop::<(K, V, B::Link)>();
        let nodes = if goes_with_pools { Vec::new() } else { self.nodes() };
        let salvage = self.dismantle();
        self.drop_nodes(nodes.into_iter(), salvage);
    }
}

/// Moves the entries out of a map.
pub(crate) struct Drain<K, V, B: Bucket, S> {
    /// Dismantled, and kept for the memory of its nodes.
    map: Box<RawMap<K, V, B, S>>,
    nodes: std::vec::IntoIter<NodePtr<B::Link>>,
}

impl<K, V, B: Bucket, S> Drain<K, V, B, S> {
    pub(crate) fn new(mut map: Box<RawMap<K, V, B, S>>) -> Self {
        let (live, dead): (Vec<_>, Vec<_>) = map.nodes().into_iter().partition(|&node| {
            // SAFETY: it comes from `nodes`.
            unsafe { NodeRef::<K, _>::new(node) }.state().load().is_live()
        });
        let salvage = map.dismantle();
        let drain = Self { map, nodes: live.into_iter() };
        drain.map.drop_nodes(dead.into_iter(), salvage);
        drain
    }
}

impl<K, V, B: Bucket, S> Iterator for Drain<K, V, B, S> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        // SAFETY: each node comes up once, is live, and is out of every other reach.
        unsafe {
            let node: Node<'_, K, B> = NodeRef::new(self.nodes.next()?);
            let state = node.state().load();
            let entry = (node.key_ptr().read(), node.value::<V>(state).read());
            if !POOLED || needs_drop::<B::Link>() {
                let (mut jobs, mut salvage) = (Vec::new(), Salvage::default());
                Remains::<K, V, B>::of_emptied(node, state, &mut jobs);
                salvage.run(jobs);
                self.map.domain.heap.discard(salvage);
            }
            Some(entry)
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.nodes.size_hint()
    }
}

impl<K, V, B: Bucket, S> Drop for Drain<K, V, B, S> {
    fn drop(&mut self) {
        self.map.drop_nodes(self.nodes.by_ref(), Salvage::default());
    }
}
