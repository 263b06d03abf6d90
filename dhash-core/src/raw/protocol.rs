//! The rebuild protocol: how a key is searched for, linked, moved and disposed of while tables
//! come and go. `docs/algorithm.md` has the invariants and the departures from the paper.
//!
//! A mover takes a node through `old bucket → hazard slot → new bucket`, putting it in each
//! place before it takes it from the last. Everyone else looks in the same order.

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::Pinned;
use crate::bucket::{Bucket, Find, Flag, Node, Store};
use crate::memory::LocalHeap;
use crate::node::{Remains, State};
use crate::sync::{Ordering, fence};
use crate::table::{Chunk, Migration, Table};
use crate::unwind::{on_exit, or_repair};

/// A node, and an accepted state that it had during the current operation.
pub(super) struct Found<'a, K, B: Bucket> {
    pub(super) node: Node<'a, K, B>,
    pub(super) state: State,
}

impl<'a, K, B: Bucket> Found<'a, K, B> {
    #[inline]
    pub(super) fn if_live(node: Node<'a, K, B>, state: State) -> Option<Self> {
        state.is_live().then_some(Self { node, state })
    }
}

/// A table, and a key's hash in it.
pub(super) struct Place<'a, B: Bucket, S> {
    pub(super) table: &'a Table<B, S>,
    pub(super) hash: u64,
}

impl<'a, B: Bucket, S> Place<'a, B, S> {
    /// The table's rebuild, if a mover has come to the key's chunk. Until then the chunk's keys
    /// live here alone, as if there were no rebuild.
    #[inline]
    fn migration(&self) -> Option<&'a Migration<B, S>> {
        self.table.migration().filter(|migration| migration.is_begun(self.chunk()))
    }

    #[inline]
    fn chunk(&self) -> usize {
        self.table.chunk_of(self.hash)
    }
}

/// The generation of the last table that a new node was offered to. With it, a `Hash` that
/// changes its answer leads the node neither into two chunks of a table nor back to an older one.
#[derive(Clone, Copy, Default)]
pub(super) struct Trail(Option<u64>);

impl Trail {
    /// `place`, with the hash that the node has had in that table, if any.
    #[inline]
    fn steady<'a, K, B: Bucket, S>(
        self,
        node: Node<'_, K, B>,
        place: Place<'a, B, S>,
    ) -> Place<'a, B, S> {
        match self.0 == Some(place.table.id.generation) {
            true => Place { hash: node.hash(), ..place },
            false => place,
        }
    }
}

/// Where a node was linked, and how long the bucket seemed.
pub(super) struct Linked<'a, B: Bucket, S> {
    pub(super) place: Place<'a, B, S>,
    pub(super) length: usize,
}

pub(super) enum Search<'a, K, B: Bucket, S> {
    Hit(Found<'a, K, B>),
    /// No rebuild was under way, so the key belongs in this place.
    Miss(Place<'a, B, S>),
    /// A rebuild has begun; see [`Pinned::search_all`].
    Rebuilding,
}

type Attempt<'a, K, B, S> = Result<Linked<'a, B, S>, Found<'a, K, B>>;

/// Gives a node that is pending in `place` its verdict: it becomes an entry only if no mover
/// has come to its chunk. Whoever meets the node may do this. Returns the node's state.
#[inline]
fn settle<K, B: Bucket, S>(node: Node<'_, K, B>, place: &Place<'_, B, S>) -> State {
    let state = node.state().load();
    if state != State::pending(place.table.id) {
        return state;
    }
    // Pairs with the fences in `move_chunk` and `link_rebuilding`: either this sees the
    // chunk begun, or they see the node in its bucket.
    fence(Ordering::SeqCst);
    let verdict = if place.migration().is_none() { State::LIVE } else { State::REJECTED };
    node.state().decide(place.table.id, verdict)
}

/// [`settle`] for a thread that knows that a mover has come to the node's chunk.
#[inline]
fn reject_if_pending<K, B: Bucket, S>(node: Node<'_, K, B>, table: &Table<B, S>) -> State {
    match node.state().load() {
        state if state != State::pending(table.id) => state,
        _ => node.state().decide(table.id, State::REJECTED),
    }
}

impl<K: Hash + Eq, V, B: Store<K>, S: BuildHasher> Pinned<'_, K, V, B, S> {
    /// Searches a map that is at rest.
    #[inline(always)]
    pub(super) fn search<'a, Q>(&'a self, key: &Q) -> Search<'a, K, B, S>
    where
        Q: Hash + ?Sized,
        B: Find<K, Q>,
    {
        let table = self.root();
        if table.migration().is_some() {
            return Search::Rebuilding;
        }
        self.search_at(Place { table, hash: table.function.hash(key) }, key)
    }

    #[inline(always)]
    pub(super) fn search_at<'a, Q>(&'a self, at: Place<'a, B, S>, key: &Q) -> Search<'a, K, B, S>
    where
        Q: ?Sized,
        B: Find<K, Q>,
    {
        let accept = |node: Node<'a, K, B>| Found::if_live(node, node.state().load());
        match at.table.bucket(at.hash).find(at.hash, key, self.context(at.table), accept) {
            Some(found) => Search::Hit(found),
            // A miss caused by a mover has acquired its delete, and so sees the migration.
            None if at.table.migration().is_none() => Search::Miss(at),
            None => Search::Rebuilding,
        }
    }

    /// Searches old bucket, hazard slot and successor, through any number of rebuilds.
    #[inline]
    pub(super) fn search_all<'a, Q>(&'a self, key: &Q) -> Option<Found<'a, K, B>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        let _visit = self.visit();
        let accept = |node: Node<'a, K, B>| Found::if_live(node, node.state().load());
        let table = self.root();
        let mut at = Place { table, hash: table.function.hash(key) };
        loop {
            let Some(migration) = at.migration() else {
                let found =
                    at.table.bucket(at.hash).find(at.hash, key, self.context(at.table), accept);
                // As in `search_at`, a miss caused by a mover sees the chunk begun.
                if found.is_some() || at.migration().is_none() {
                    return found;
                }
                continue;
            };
            let next = Self::next_place(migration, at.hash, key);
            if let Some(found) = self.search_leaving(&at, migration, key, accept) {
                return Some(found);
            }
            at = next;
        }
    }

    /// Searches a table that is being left: its bucket, then the hazard slot.
    #[inline(always)]
    fn search_leaving<'a, Q>(
        &'a self,
        at: &Place<'a, B, S>,
        migration: &Migration<B, S>,
        key: &Q,
        accept: impl Fn(Node<'a, K, B>) -> Option<Found<'a, K, B>>,
    ) -> Option<Found<'a, K, B>>
    where
        Q: Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        if migration.is_done(at.chunk()) {
            return None;
        }
        let (chunk, cx) = (&migration.chunks()[at.chunk()], self.context(at.table));
        at.table.bucket(at.hash).find(at.hash, key, cx, &accept).or_else(|| {
            // SAFETY: a node is retired only after it has left the slot.
            let node = unsafe { cx.node(chunk.hazard()?) };
            if key.equivalent(node.key()) { accept(node) } else { None }
        })
    }

    #[inline]
    fn next_place<'a, Q>(migration: &'a Migration<B, S>, hash: u64, key: &Q) -> Place<'a, B, S>
    where
        Q: Hash + ?Sized,
    {
        let table = migration.successor();
        let hash = if migration.rehashes { table.function.hash(key) } else { hash };
        crate::sync::prefetch(table.bucket(hash));
        Place { table, hash }
    }

    /// Makes the unlinked `node`, which holds a value, an entry, or finds the one in its way.
    /// That one may have died since; it was live during this call.
    #[inline]
    pub(super) fn link<'a>(
        &'a self,
        node: Node<'a, K, B>,
        at_rest: Option<Place<'a, B, S>>,
        trail: &mut Trail,
    ) -> Attempt<'a, K, B, S>
    where
        B: Find<K, K>,
    {
        at_rest.and_then(|at| self.link_at(node, at, trail)).unwrap_or_else(|| {
            std::hint::cold_path();
            self.link_rebuilding(node, trail)
        })
    }

    /// `None` if a rebuild of the table turned the attempt away.
    #[inline]
    fn link_at<'a>(
        &'a self,
        node: Node<'a, K, B>,
        place: Place<'a, B, S>,
        trail: &mut Trail,
    ) -> Option<Attempt<'a, K, B, S>> {
        let place = trail.steady(node, place);
        let (bucket, cx) = (place.table.bucket(place.hash), self.context(place.table));
        node.set_hash(place.hash);
        node.state().arm(place.table.id);
        *trail = Trail(Some(place.table.id.generation));
        match place.table.noting_panics(|| bucket.insert(node, cx)) {
            Ok(length) if settle(node, &place).was_accepted() => Some(Ok(Linked { place, length })),
            Ok(_) => {
                place.table.noting_panics(|| bucket.delete(node, Flag::IsBeingDistributed, cx));
                None
            }
            Err(rival) => {
                let state = settle(rival, &place);
                state.was_accepted().then_some(Err(Found { node: rival, state }))
            }
        }
    }

    /// Before it links into a successor, an insert makes sure that the key is not in the table
    /// being left and, by rejecting what is pending there, never will be.
    #[inline(never)]
    fn link_rebuilding<'a>(
        &'a self,
        node: Node<'a, K, B>,
        trail: &mut Trail,
    ) -> Attempt<'a, K, B, S>
    where
        B: Find<K, K>,
    {
        let _visit = self.visit();
        let table = self.root();
        let mut at = Place { table, hash: table.function.hash(node.key()) };
        loop {
            at = trail.steady(node, at);
            // The node has been through this table. Searching it again, with another hash, could
            // reject a node in a chunk that is not begun, which would then be linked there twice.
            if trail.0 > Some(at.table.id.generation)
                && let Some(migration) = at.table.migration()
            {
                at = Self::next_place(migration, at.hash, node.key());
                continue;
            }
            let Some(migration) = at.migration() else {
                match self.link_at(node, Place { ..at }, trail) {
                    Some(attempt) => return attempt,
                    None => continue,
                }
            };
            // Pairs with the fence in `settle`.
            fence(Ordering::SeqCst);
            let accept = |rival| Found::if_live(rival, reject_if_pending(rival, at.table));
            if let Some(rival) = self.search_leaving(&at, migration, node.key(), accept) {
                return Err(rival);
            }
            at = Self::next_place(migration, at.hash, node.key());
        }
    }

    /// Decides whether a node of `table` is an entry to move and, if so, with which hash. `Hash`
    /// may panic or block, so it runs while the node is still at home.
    #[inline]
    pub(super) fn destination(
        node: Node<'_, K, B>,
        table: &Table<B, S>,
        migration: &Migration<B, S>,
    ) -> Option<u64> {
        reject_if_pending(node, table).is_live().then(|| Self::successor_hash(node, migration))
    }

    /// Moves one node from `table` to the place of `hash` in its successor.
    #[inline]
    pub(super) fn move_node<'a>(
        &'a self,
        (node, hash): (Node<'a, K, B>, u64),
        table: &'a Table<B, S>,
        migration: &'a Migration<B, S>,
        chunk: &Chunk<B::Link>,
        heap: &LocalHeap<'_>,
    ) {
        if node.state().claim() {
            chunk.deleted.store(false, Ordering::Relaxed);
            chunk.set_hazard(Some(node.as_ptr()));
            let cx = self.context(table);
            // This fails for a node that was rejected here and has since been accepted there.
            if table.bucket(node.hash()).delete(node, Flag::IsBeingDistributed, cx) {
                self.hand_over(node, hash, migration, chunk);
            }
        }
        self.end_move(node, table, chunk, heap);
    }

    /// Finishes the move that a panic in a bucket left in the hazard slot.
    #[cold]
    pub(super) fn resume_move<'a>(
        &'a self,
        node: Node<'a, K, B>,
        table: &'a Table<B, S>,
        migration: &'a Migration<B, S>,
        chunk: &Chunk<B::Link>,
        heap: &LocalHeap<'_>,
    ) {
        // A node that may be in the successor keeps its hash, or a `Hash` that changes its answer
        // would put it in two buckets.
        let (mut keeps_hash, cx) = (chunk.deleted.load(Ordering::Relaxed), self.context(table));
        if !keeps_hash && !table.bucket(node.hash()).delete(node, Flag::IsBeingDistributed, cx) {
            // The delete that panicked unlinked it, or it was rejected here and accepted there.
            let successor = migration.successor();
            let bucket = successor.bucket(node.hash());
            bucket.for_each(self.context(successor), |other| keeps_hash |= other == node);
            // `for_each` may pass over a dead node.
            keeps_hash |= !node.state().load().is_live();
        }
        let hash = if keeps_hash { node.hash() } else { Self::successor_hash(node, migration) };
        self.hand_over(node, hash, migration, chunk);
        self.end_move(node, table, chunk, heap);
    }

    #[inline]
    fn successor_hash(node: Node<'_, K, B>, migration: &Migration<B, S>) -> u64 {
        match migration.rehashes {
            true => migration.successor().function.hash(node.key()),
            false => node.hash(),
        }
    }

    /// The hazard period: the node is in neither table.
    #[inline]
    fn hand_over<'a>(
        &'a self,
        node: Node<'a, K, B>,
        hash: u64,
        migration: &'a Migration<B, S>,
        chunk: &Chunk<B::Link>,
    ) {
        chunk.deleted.store(true, Ordering::Relaxed);
        node.set_hash(hash);
        let successor = migration.successor();
        successor.bucket(hash).adopt(node, self.context(successor));
    }

    /// The slot is cleared before the claim ends, so it never shows a retired node.
    #[inline]
    fn end_move<'a>(
        &'a self,
        node: Node<'a, K, B>,
        table: &'a Table<B, S>,
        chunk: &Chunk<B::Link>,
        heap: &LocalHeap<'_>,
    ) {
        chunk.set_hazard(None);
        if node.state().release() {
            self.dispose(node, node.state().load(), table, heap);
        }
    }

    /// The one owner of a dead node unlinks it, from `table` or a later one, and retires it.
    #[inline]
    pub(super) fn dispose<'a>(
        &'a self,
        node: Node<'a, K, B>,
        last: State,
        mut table: &'a Table<B, S>,
        heap: &LocalHeap<'_>,
    ) {
        let hash = node.hash();
        let delete_from = |table: &'a Table<B, S>| {
            table.noting_panics(|| {
                table.bucket(hash).delete(node, Flag::LogicallyRemoved, self.context(table))
            })
        };
        or_repair(
            || {
                while !delete_from(table)
                    && let Some(migration) = table.migration()
                {
                    table = migration.successor();
                }
            },
            || {
                let mut remains = Vec::new();
                Remains::<K, V, B>::of_entry(node, last, &mut remains);
                self.domain.heap.orphan(remains);
            },
        );
        heap.retire_with(|bag| Remains::<K, V, B>::of_entry(node, last, bag));
    }
}

impl<K, V, B: Bucket, S> Pinned<'_, K, V, B, S> {
    /// For a wait-free bucket, lets at most one more rebuild begin until the result is dropped.
    /// An operation that then reads the root meets at most two tables.
    #[inline]
    pub(super) fn visit(&self) -> Option<impl Drop + '_> {
        if !B::PROGRESS.any_wait_free() {
            return None;
        }
        let heap = self.domain.heap.local();
        let visiting = &heap.writer().visiting;
        if visiting.load(Ordering::Relaxed) != 0 {
            return None;
        }
        visiting.store(self.root().id.generation + 1, Ordering::Relaxed);
        // Pairs with the fence in `is_visited_before`.
        fence(Ordering::SeqCst);
        Some(on_exit(move || heap.writer().visiting.store(0, Ordering::Relaxed)))
    }

    /// Whether a wait-free operation that began before `table` was the root is still running.
    pub(super) fn is_visited_before(&self, table: &Table<B, S>) -> bool {
        B::PROGRESS.any_wait_free() && {
            fence(Ordering::SeqCst);
            let earlier = 1..=table.id.generation;
            (self.domain.heap.writers())
                .any(|writer| earlier.contains(&writer.visiting.load(Ordering::Relaxed)))
        }
    }
}
