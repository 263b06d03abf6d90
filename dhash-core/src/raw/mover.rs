//! Carrying a rebuild's work: any number of threads take chunks, and the last one finishes.

use std::hash::{BuildHasher, Hash};
use std::ptr::NonNull;

use super::Pinned;
use crate::RebuildCause;
use crate::bucket::{Node, Store};
use crate::memory::LocalHeap;
use crate::sync::{Ordering, fence, prefetch_to_write};
use crate::table::{CHUNK_ENTRIES, Migration, Table};
use crate::unwind::or_repair;

/// What taking a chunk costs, in entries, so that empty chunks use a budget up too.
const CHUNK_COST: usize = CHUNK_ENTRIES / 8;
/// Old tables with this many buckets are worth freeing at the first chance.
const LARGE_TABLE: usize = 1024;

impl<K: Hash + Eq, V, B: Store<K>, S: BuildHasher> Pinned<'_, K, V, B, S> {
    /// Moves up to `budget` entries, and returns whether a rebuild is still under way.
    pub(crate) fn help(&self, budget: usize) -> bool {
        let table = self.root();
        if let Some(migration) = table.migration() {
            self.carry(table, migration, budget, &self.domain.heap.local());
        }
        self.root().migration().is_some()
    }

    /// Moves up to `budget` entries, and returns whether it found any work. Does nothing if
    /// called from inside a rebuild's own work.
    #[inline(never)]
    pub(super) fn carry<'a>(
        &'a self,
        table: &'a Table<B, S>,
        migration: &'a Migration<B, S>,
        mut budget: usize,
        heap: &LocalHeap<'_>,
    ) -> bool {
        let Some(nested) = heap.writer().rebuilding.raise() else { return false };
        let (mut nodes, mut worked) = (Vec::new(), false);
        // A mover that stalls as it pauses or resumes a chunk makes one seem free for ever.
        let mut misses = 0;
        while budget > 0 && misses <= migration.chunks().len() && migration.has_free_chunks() {
            misses += 1;
            if let Some(index) = migration.take_chunk() {
                (worked, misses) = (true, 0);
                let emptied = or_repair(
                    || self.move_chunk(table, migration, index, &mut budget, &mut nodes, heap),
                    || migration.pause(index),
                );
                if !emptied {
                    migration.pause(index);
                    break;
                }
                if migration.complete(index) {
                    self.finish(table, migration, heap);
                    drop(nested);
                    self.after_rebuild(migration.successor(), heap);
                    break;
                }
                // A chunk that was cut short would have to be gathered twice.
                if budget < CHUNK_ENTRIES + CHUNK_COST {
                    break;
                }
            }
            budget = budget.saturating_sub(CHUNK_COST);
        }
        worked
    }

    /// Returns whether the chunk was emptied before the budget ran out.
    ///
    /// One pass is enough: a node linked too late to be seen is rejected by `settle`.
    fn move_chunk<'a>(
        &'a self,
        table: &'a Table<B, S>,
        migration: &'a Migration<B, S>,
        index: usize,
        budget: &mut usize,
        nodes: &mut Vec<(Node<'a, K, B>, u64)>,
        heap: &LocalHeap<'_>,
    ) -> bool {
        // Pairs with the fences in `settle` and `Watchers::open`.
        fence(Ordering::SeqCst);
        let (chunk, cx) = (&migration.chunks()[index], self.context(table));
        if let Some(node) = chunk.hazard() {
            // SAFETY: a node is not retired while it is claimed.
            self.resume_move(unsafe { cx.node(node) }, table, migration, chunk, heap);
        }
        if chunk.roster().is_none() && self.watchers.may_need(table.id) {
            migration.publish_roster(index, self.gather(table, index));
        }
        nodes.reserve(2 * CHUNK_ENTRIES);
        let (successor, mut buckets) = (migration.successor(), table.buckets_of(index).iter());
        buckets.clone().for_each(|bucket| bucket.prefetch(0, cx));
        while buckets.len() > 0 {
            // Each stage runs over many nodes, so that their cache misses overlap.
            nodes.clear();
            while nodes.len() < CHUNK_ENTRIES.min(*budget).max(1)
                && let Some(bucket) = buckets.next()
            {
                bucket.for_each(cx, |node| {
                    prefetch_to_write(node.as_ptr().as_raw());
                    nodes.push((node, 0));
                });
            }
            let mut is_cut_short = false;
            nodes.retain_mut(|(node, hash)| {
                if *budget == 0 {
                    is_cut_short = true;
                    return false;
                }
                let Some(found) = Self::destination(*node, table, migration) else { return false };
                prefetch_to_write(successor.bucket(found));
                *hash = found;
                *budget -= 1;
                true
            });
            if migration.rehashes {
                for &(_, hash) in nodes.iter() {
                    successor.bucket(hash).prefetch(hash, self.context(successor));
                }
            }
            for &node in nodes.iter() {
                self.move_node(node, table, migration, chunk, heap);
            }
            if is_cut_short {
                return false;
            }
        }
        true
    }

    #[cold]
    fn finish(&self, table: &Table<B, S>, migration: &Migration<B, S>, heap: &LocalHeap<'_>) {
        // Release pairs with the acquire in `Pinned::root`.
        let old = self.root.swap(migration.successor_ptr().as_ptr(), Ordering::AcqRel);
        heap.retire(Table::remains(NonNull::new(old).expect("there is always a root")));
        if table.buckets().len() >= LARGE_TABLE {
            self.domain.owe();
        }
        if migration.cause == RebuildCause::Shrink {
            heap.gather();
        }
        if let Some(callback) = &self.on_rebuild {
            callback(&migration.report(table));
        }
    }
}
