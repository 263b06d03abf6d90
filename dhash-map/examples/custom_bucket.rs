//! A complete bucket: a copy-on-write array behind a lock. `docs/custom-buckets.md` explains it.

use std::sync::{Arc, Mutex};

use dhash_map::bucket::{Bucket, Context, Find, Flag, Guarantees, Node, NodePtr, Progress, Store};
use dhash_map::{Asymmetric, DHashMap, Equivalent};

type Nodes = Arc<Vec<NodePtr<()>>>;

struct Array(Mutex<Nodes>);

impl Array {
    /// The nodes linked at one instant. User code runs on this copy, never under the lock.
    fn snapshot<'g, K>(
        &self,
        cx: Context<'g, K, Self>,
    ) -> (Nodes, impl Iterator<Item = Node<'g, K, Self>>) {
        let nodes = Arc::clone(&self.0.lock().unwrap());
        // SAFETY: each was linked during this call, when the lock was held.
        (nodes.clone(), (0..nodes.len()).map(move |index| unsafe { cx.node(nodes[index]) }))
    }
}

// SAFETY: a deleted node is in no later snapshot, and the lock releases and acquires.
unsafe impl Bucket for Array {
    type Reclaimer = Asymmetric;
    type Link = ();
    type Shared = ();

    const TARGET_LOAD: usize = 4;
    const PROGRESS: Guarantees = Guarantees::all(Progress::Blocking);

    fn new((): &()) -> Self {
        Self(Mutex::default())
    }

    fn for_each<'g, K>(&'g self, cx: Context<'g, K, Self>, visit: impl FnMut(Node<'g, K, Self>)) {
        self.snapshot(cx).1.for_each(visit);
    }
}

// SAFETY: as above.
unsafe impl<K: Eq> Store<K> for Array {
    fn insert<'g>(
        &'g self,
        node: Node<'g, K, Self>,
        cx: Context<'g, K, Self>,
    ) -> Result<usize, Node<'g, K, Self>> {
        loop {
            let (seen, others) = self.snapshot(cx);
            let mut rivals = others.filter(|n| n.hash() == node.hash() && n.key() == node.key());
            if let Some(rival) = rivals.find(|rival| rival.counts_in(cx.table())) {
                return Err(rival);
            }
            let mut nodes = self.0.lock().unwrap();
            if Arc::ptr_eq(&nodes, &seen) {
                Arc::make_mut(&mut nodes).push(node.as_ptr());
                return Ok(nodes.len());
            }
        }
    }

    fn adopt<'g>(&'g self, node: Node<'g, K, Self>, _: Context<'g, K, Self>) {
        Arc::make_mut(&mut self.0.lock().unwrap()).push(node.as_ptr());
    }

    fn delete<'g>(&'g self, node: Node<'g, K, Self>, _: Flag, _: Context<'g, K, Self>) -> bool {
        let mut nodes = self.0.lock().unwrap();
        let index = nodes.iter().position(|&other| other == node.as_ptr());
        index.map(|index| Arc::make_mut(&mut nodes).swap_remove(index)).is_some()
    }
}

// SAFETY: as above.
unsafe impl<K: Eq, Q: Equivalent<K> + ?Sized> Find<K, Q> for Array {
    fn find<'g, T>(
        &'g self,
        hash: u64,
        key: &Q,
        cx: Context<'g, K, Self>,
        accept: impl FnMut(Node<'g, K, Self>) -> Option<T>,
    ) -> Option<T> {
        self.snapshot(cx).1.filter(|n| n.hash() == hash && key.equivalent(n.key())).find_map(accept)
    }
}

#[cfg(test)]
dhash_conformance::suite!(array: Array);

fn main() {
    let map: DHashMap<String, u32, Array> = (1..=100).map(|n| (format!("key {n}"), n)).collect();
    map.rebuild().buckets(7).run().expect("seven buckets fit in memory");
    println!("key 42 is {:?} in {:?}", map.pin().get("key 42"), map.stats());
}
