//! Iteration that sees each lasting entry once, whatever rebuilds pass meanwhile.
//!
//! A walk stays in the table where it began. If that table is rebuilt under it, the movers
//! leave a *roster* of each chunk before they empty it, and the walk reads that instead. So it
//! never chases nodes, and holds no rebuild up.
//!
//! A rebuild that began before the walk has left no rosters, or ones whose nodes may be freed.
//! The walk then reads what is left of the old table, remembering those nodes, and goes on to
//! the successor, whose own rebuild cannot have begun yet.

use std::collections::HashSet;
use std::hash::{BuildHasher, Hash};
use std::ops::Range;
use std::ptr::NonNull;

use super::Pinned;
use super::protocol::Found;
use crate::DefaultState;
use crate::bucket::{Bucket, NodePtr, NodeRef, Store, TableId};
use crate::node::Entry;
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicU64, AtomicUsize, fence, prefetch};
use crate::table::{CHUNK_ENTRIES, Table};

/// Tells movers whether to leave rosters. Nothing needs undoing when a walk is dropped.
#[derive(Default)]
pub(super) struct Watchers {
    /// Walks that do not yet know their table.
    opening: AtomicUsize,
    /// Tables of earlier generations may be walked.
    below: AtomicU64,
}

impl Watchers {
    fn open<T>(&self, choose: impl FnOnce() -> (T, TableId)) -> T {
        self.opening.fetch_add(1, Relaxed);
        // Pairs with the fence in `move_chunk`: a rebuild that `choose` does not see, sees us.
        fence(SeqCst);
        let (chosen, last) = choose();
        self.below.fetch_max(last.generation + 1, Relaxed);
        // Pairs with the acquire in `may_need`.
        self.opening.fetch_sub(1, Release);
        chosen
    }

    pub(super) fn may_need(&self, table: TableId) -> bool {
        self.opening.load(Acquire) > 0 || table.generation < self.below.load(Relaxed)
    }
}

pub(crate) struct Walk<'g, K, V, B: Bucket, S> {
    map: Pinned<'g, K, V, B, S>,
    table: NonNull<Table<B, S>>,
    /// Whether `table` was already being rebuilt when the walk began.
    leaving: bool,
    chunks: Range<usize>,
    /// The rest of the current chunk, last first.
    nodes: Vec<NodePtr<B::Link>>,
    /// The nodes met in a table that was being left.
    seen: Option<HashSet<NodePtr<B::Link>, DefaultState>>,
}

// SAFETY: the table pointer is a `&Table` that the `Pinned` keeps alive.
unsafe impl<'g, K, V, B: Bucket, S> Send for Walk<'g, K, V, B, S> where Pinned<'g, K, V, B, S>: Send {}
// SAFETY: as above.
unsafe impl<'g, K, V, B: Bucket, S> Sync for Walk<'g, K, V, B, S> where Pinned<'g, K, V, B, S>: Sync {}

impl<'g, K, V, B: Bucket, S> Pinned<'g, K, V, B, S> {
    pub(crate) fn walk(self) -> Walk<'g, K, V, B, S> {
        let (table, leaving) = self.watchers.open(|| {
            let table = self.root();
            let successor = table.migration().map(|migration| migration.successor());
            ((table, successor.is_some()), successor.unwrap_or(table).id)
        });
        let (chunks, seen) = (0..table.chunks(), leaving.then(HashSet::default));
        Walk { map: self, table: table.into(), leaving, chunks, nodes: Vec::new(), seen }
    }

    /// The nodes in a chunk's buckets.
    pub(super) fn gather(&self, table: &Table<B, S>, chunk: usize) -> Vec<NodePtr<B::Link>> {
        let mut nodes = Vec::with_capacity(CHUNK_ENTRIES);
        self.gather_into(table, chunk, &mut nodes);
        nodes
    }

    fn gather_into(&self, table: &Table<B, S>, chunk: usize, nodes: &mut Vec<NodePtr<B::Link>>) {
        for bucket in table.buckets_of(chunk) {
            bucket.for_each(self.context(table), |node| {
                prefetch(node.as_ptr().as_raw());
                nodes.push(node.as_ptr());
            });
        }
        // A bucket may repeat nodes only when some are handed on.
        if table.migration().is_some() {
            nodes.sort_unstable_by_key(|node| node.as_raw());
            nodes.dedup();
        }
    }
}

impl<K, V, B: Bucket, S> Walk<'_, K, V, B, S> {
    /// Gives up the later half of the chunks left, if they can be walked on their own.
    #[cfg_attr(not(feature = "rayon"), expect(dead_code))]
    pub(crate) fn split(&mut self) -> Option<Self> {
        if self.seen.is_some() || self.chunks.len() < 2 {
            return None;
        }
        let middle = self.chunks.start + self.chunks.len() / 2;
        let chunks = middle..std::mem::replace(&mut self.chunks.end, middle);
        Some(Self { chunks, nodes: Vec::new(), seen: None, ..*self })
    }

    /// The next node that is an entry.
    #[inline]
    fn next_found<'a>(&mut self) -> Option<Found<'a, K, B>> {
        loop {
            while let Some(node) = self.nodes.pop() {
                // SAFETY: it was linked, or in a hazard slot, after the guard was taken. The
                // callers use it only under that guard.
                let node = unsafe { NodeRef::new(node) };
                if let Some(found) = Found::if_live(node, node.state().load()) {
                    return Some(found);
                }
            }
            if !self.refill() {
                return None;
            }
        }
    }

    #[inline(never)]
    fn refill(&mut self) -> bool {
        // SAFETY: it was the root, or its successor, under the guard.
        let table = unsafe { self.table.as_ref() };
        let Some(index) = self.chunks.next() else {
            let successor = table.migration().filter(|_| self.leaving).map(|m| m.successor());
            if let Some(next) = successor {
                (self.table, self.leaving, self.chunks) = (next.into(), false, 0..next.chunks());
            }
            return successor.is_some();
        };
        self.map.gather_into(table, index, &mut self.nodes);
        // Read after the buckets, so a node missed there is in the slot or the roster.
        if let Some(chunk) = table.migration().map(|migration| &migration.chunks()[index]) {
            if self.leaving {
                self.nodes.extend(chunk.hazard());
            } else if let Some(roster) = chunk.roster() {
                roster.clone_into(&mut self.nodes);
            }
        }
        match &mut self.seen {
            Some(seen) if self.leaving => self.nodes.retain(|&node| seen.insert(node)),
            Some(seen) => self.nodes.retain(|node| !seen.contains(node)),
            None => {}
        }
        self.nodes.reverse();
        true
    }
}

impl<'g, K, V, B: Bucket, S> Iterator for Walk<'g, K, V, B, S> {
    type Item = Entry<'g, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.next_found().map(|found| self.map.entry(found.node, found.state))
    }
}

impl<K, V, B: Bucket, S> Clone for Walk<'_, K, V, B, S> {
    fn clone(&self) -> Self {
        let (chunks, nodes, seen) = (self.chunks.clone(), self.nodes.clone(), self.seen.clone());
        Self { chunks, nodes, seen, ..*self }
    }
}

impl<K: Hash + Eq, V, B: Store<K>, S: BuildHasher> Pinned<'_, K, V, B, S> {
    pub(crate) fn retain(self, mut keep: impl FnMut(&K, &V) -> bool) {
        let mut walk = self.walk();
        while let Some(found) = walk.next_found() {
            let _ = self.take_if(found, |key, value| !keep(key, value));
        }
        // A pass over the whole map can afford to finish the shrinking that it set off.
        for _ in 0..2 {
            if self.root().migration().is_some_and(|m| m.cause == crate::RebuildCause::Shrink) {
                self.help(usize::MAX);
            }
            if self.settings.auto_resize
                && self.len() < self.root().limits.shrink_below.load(Relaxed)
            {
                self.shrink(&self.domain.heap.local());
            }
        }
    }
}
