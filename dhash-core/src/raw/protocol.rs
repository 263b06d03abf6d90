//! The rebuild protocol: how a key is searched for, linked, moved and disposed of while tables
//! come and go. `docs/algorithm.md` has the invariants and the departures from the paper.
//!
//! A mover takes a node through `old bucket → hazard slot → new bucket`, putting it in each
//! place before it takes it from the last. Everyone else looks in the same order. Where buckets
//! allow it, a mover hands a whole chunk over instead; that is in [`super::handover`].

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::Pinned;
use super::place::{Place, Route};
use crate::bucket::{Bucket, Find, Flag, Node, Store};
use crate::garbage::Parts;
use crate::node::State;
use crate::reclaim::Writer;
use crate::sync::{Ordering, cold_path, fence, fence_after_update};
use crate::table::{Chunk, Migration, Status, Table};
use crate::unwind::or_repair;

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

pub(super) type Attempt<'a, K, B, S> = Result<Linked<'a, B, S>, Found<'a, K, B>>;

/// Gives a node that is pending in `place` its verdict: it becomes an entry only if no mover
/// has come to its chunk. Returns the node's state.
///
/// The caller has linked the node or seen it linked, and has run a `SeqCst` fence since. That
/// pairs with the fences in `move_chunk` and `link_rebuilding`: either this sees the chunk begun,
/// or they see the node in its bucket.
#[inline(always)]
fn settle<K, B: Bucket, S>(node: Node<'_, K, B>, place: Place<'_, B, S>) -> State {
    let verdict = if place.migration().is_none() { State::LIVE } else { State::REJECTED };
    node.state().decide(place.table.id(), verdict)
}

/// [`settle`] for another insert's node, which may have its verdict already.
#[cold]
fn settle_rival<K, B: Bucket, S>(rival: Node<'_, K, B>, place: Place<'_, B, S>) -> State {
    match rival.state().load() {
        state if state != State::pending(place.table.id()) => state,
        _ => {
            fence(Ordering::SeqCst);
            settle(rival, place)
        }
    }
}

/// [`settle`] for a thread that knows that a mover has come to the node's chunk.
#[inline]
pub(super) fn reject_if_pending<K, B: Bucket, S>(
    node: Node<'_, K, B>,
    table: &Table<B, S>,
) -> State {
    match node.state().load() {
        state if state.was_accepted() || state != State::pending(table.id()) => state,
        _ => node.state().decide(table.id(), State::REJECTED),
    }
}

impl<K: Hash + Eq, V, B: Store<K>, S: BuildHasher> Pinned<'_, K, V, B, S> {
    /// Searches a map that is at rest.
    #[inline(always)]
    pub(super) fn search<'a, Q>(&'a self, key: &Q) -> Search<'a, K, B, S>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        let table = self.root();
        if table.migration().is_some() {
            return Search::Rebuilding;
        }
        self.search_at(Place::of(table, key), key)
    }

    /// Searches a table that had no rebuild at some time under the current guard.
    #[inline(always)]
    pub(super) fn search_at<'a, Q>(&'a self, at: Place<'a, B, S>, key: &Q) -> Search<'a, K, B, S>
    where
        Q: Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        match self.find_live::<Q, false>(at, key) {
            Some(found) => Search::Hit(found),
            // A miss caused by a mover has acquired its delete, and so sees the migration.
            None if at.table.migration().is_none() => Search::Miss(at),
            None => Search::Rebuilding,
        }
    }

    #[inline(always)]
    pub(super) fn find_live<'a, Q, const LOCKED: bool>(
        &'a self,
        at: Place<'a, B, S>,
        key: &Q,
    ) -> Option<Found<'a, K, B>>
    where
        Q: Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        self.find_in::<Q, LOCKED>(at, key, |node| Found::if_live(node, node.state().load()))
    }

    /// Searches one bucket. Here and below, `LOCKED` says that keys have to be borrowed.
    #[inline(always)]
    fn find_in<'a, Q, const LOCKED: bool>(
        &'a self,
        at: Place<'a, B, S>,
        key: &Q,
        accept: impl Fn(Node<'a, K, B>) -> Option<Found<'a, K, B>>,
    ) -> Option<Found<'a, K, B>>
    where
        Q: Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        let cx = self.context(at.table);
        if !LOCKED {
            return at.bucket().find(at.hash, key, cx, accept);
        }
        at.bucket().find_candidates(at.hash, key, cx, |node| {
            if key.equivalent(&*cx.borrow_key(node)?) { accept(node) } else { None }
        })
    }

    /// Searches old bucket, hazard slot and successor, through any number of rebuilds.
    #[inline]
    pub(super) fn search_all<'a, Q, const LOCKED: bool>(
        &'a self,
        key: &Q,
    ) -> Option<Found<'a, K, B>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        let _visit = self.visit();
        // Most chunks are untouched or done, and then one table has the key if any does.
        let mut at = Place::of(self.root(), key).past_done_chunk(key);
        loop {
            let Some(migration) = at.migration() else {
                let found = self.find_live::<Q, LOCKED>(at, key);
                // As in `search_at`, a miss caused by a mover sees the chunk begun.
                if found.is_some() || at.migration().is_none() {
                    return found;
                }
                continue;
            };
            cold_path();
            let accept = |node: Node<'a, K, B>| Found::if_live(node, node.state().load());
            if let Some(found) = self.search_leaving::<Q, LOCKED>(at, migration, key, accept) {
                return Some(found);
            }
            at = at.next(migration, key);
        }
    }

    /// Searches a table that is being left: its bucket, then the hazard slot.
    #[inline(never)]
    fn search_leaving<'a, Q, const LOCKED: bool>(
        &'a self,
        at: Place<'a, B, S>,
        migration: &Migration<B, S>,
        key: &Q,
        accept: impl Fn(Node<'a, K, B>) -> Option<Found<'a, K, B>>,
    ) -> Option<Found<'a, K, B>>
    where
        Q: Equivalent<K> + ?Sized,
        B: Find<K, Q>,
    {
        if migration.is_done(at.chunk(migration)) {
            return None;
        }
        let (chunk, cx) = (&migration.chunks()[at.chunk(migration)], self.context(at.table));
        self.find_in::<Q, LOCKED>(at, key, &accept).or_else(|| {
            // SAFETY: a node is retired only after it has left the slot.
            let node = unsafe { cx.node(chunk.hazard()?) };
            if key.equivalent(&*cx.borrow_key(node)?) { accept(node) } else { None }
        })
    }

    /// Makes the unlinked `node`, which holds a value, an entry in `place`, or finds the one in
    /// its way. That one may have died since; it was live during this call. `None` if a rebuild
    /// of the table turned the attempt away.
    #[inline(always)]
    pub(super) fn link_at<'a>(
        &'a self,
        node: Node<'a, K, B>,
        place: Place<'a, B, S>,
        writer: Writer<'_>,
    ) -> Option<Attempt<'a, K, B, S>> {
        let (bucket, cx) = (place.bucket(), self.context(place.table).writing(writer));
        node.set_hash(place.hash);
        node.state().store(State::pending(place.table.id()));
        match place.table.noting_panics(|| bucket.insert(node, cx)) {
            Ok(length) => {
                if B::LINKS_WITH_RMW {
                    fence_after_update()
                } else {
                    fence(Ordering::SeqCst)
                }
                if settle(node, place).was_accepted() {
                    return Some(Ok(Linked { place, length }));
                }
                self.unlink_rejected(node, place, writer);
                None
            }
            Err(rival) => {
                let state = settle_rival(rival, place);
                state.was_accepted().then_some(Err(Found { node: self.outlive(rival), state }))
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn unlink_rejected(&self, node: Node<'_, K, B>, place: Place<'_, B, S>, writer: Writer<'_>) {
        let cx = self.context(place.table).writing(writer);
        place.table.noting_panics(|| place.bucket().delete(node, Flag::IsBeingDistributed, cx));
    }

    /// Like [`link_at`](Self::link_at), wherever the key belongs. Before it links into a
    /// successor, an insert makes sure that the key is not in the table being left and, by
    /// rejecting what is pending there, never will be.
    #[inline(never)]
    pub(super) fn link_rebuilding<'a, const LOCKED: bool>(
        &'a self,
        node: Node<'a, K, B>,
        route: &mut Route<'a, B, S>,
        writer: Writer<'_>,
    ) -> Attempt<'a, K, B, S>
    where
        B: Find<K, K>,
    {
        let _visit = self.visit();
        let mut at = route.resume(self.root(), node.key());
        loop {
            let Some(migration) = at.migration() else {
                *route = Route::through(at);
                match self.link_at(node, at, writer) {
                    Some(attempt) => return attempt,
                    None => continue,
                }
            };
            route.leave(at, migration);
            // Pairs with the fence before `settle`.
            fence(Ordering::SeqCst);
            let accept = |rival| Found::if_live(rival, reject_if_pending(rival, at.table));
            if let Some(rival) = self.search_leaving::<K, LOCKED>(at, migration, node.key(), accept)
            {
                return Err(rival);
            }
            at = at.next(migration, node.key());
        }
    }

    /// Moves one node from the chunk `index` of `table` to the place of `hash` in its successor.
    #[inline]
    pub(super) fn move_node<'a>(
        &'a self,
        (node, hash): (Node<'a, K, B>, u64),
        table: &'a Table<B, S>,
        migration: &'a Migration<B, S>,
        index: usize,
    ) {
        let chunk = &migration.chunks()[index];
        if node.state().claim() {
            chunk.deleted.store(false, Ordering::Relaxed);
            chunk.set_hazard(Some(node.as_ptr()));
            if self.unlink_moving(node, table, migration, index) {
                self.relink(node, hash, migration, chunk);
            }
        }
        self.end_move(node, table, chunk);
    }

    /// This fails for a node that was rejected here and has since been accepted in the successor.
    #[inline]
    pub(super) fn unlink_moving<'a>(
        &'a self,
        node: Node<'a, K, B>,
        table: &'a Table<B, S>,
        migration: &Migration<B, S>,
        index: usize,
    ) -> bool {
        let at = Place { table, hash: node.hash() };
        at.chunk(migration) == index
            && at.bucket().delete(node, Flag::IsBeingDistributed, self.context(table))
    }

    /// The hazard period: the node is in neither table.
    #[inline]
    pub(super) fn relink<'a>(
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
    pub(super) fn end_move<'a>(
        &'a self,
        node: Node<'a, K, B>,
        table: &'a Table<B, S>,
        chunk: &Chunk<B::Link>,
    ) {
        chunk.set_hazard(None);
        if node.state().release() {
            self.dispose_left(node, table);
        }
    }

    /// [`dispose`](Self::dispose) for a mover, to whom a remover has left the node.
    #[cold]
    #[inline(never)]
    pub(super) fn dispose_left<'a>(&'a self, node: Node<'a, K, B>, table: &'a Table<B, S>) {
        self.dispose(node, node.state().load(), table, self.begin_write().writer());
    }

    /// The one owner of a dead node unlinks it, from `table` or a later one, and retires it.
    #[inline(always)]
    pub(super) fn dispose<'a>(
        &'a self,
        node: Node<'a, K, B>,
        last: State,
        table: &'a Table<B, S>,
        writer: Writer<'_>,
    ) {
        if B::SHARES_NODES {
            // Follows the kill, and pairs with the first fence in `share_unclaimed`.
            fence_after_update();
        }
        let at = Place { table, hash: node.hash() };
        let is_unlinked = or_repair(
            || {
                (table.migration().is_none() && self.unlink_dead(node, at, writer))
                    || self.unlink_rebuilding(node, at, writer)
            },
            || self.orphan(node, last),
        );
        if is_unlinked {
            // SAFETY: the node is dead, this thread owns it, and no new guard can reach it.
            unsafe {
                Parts::<K, V, B>::retire_value(node, last, writer);
                Parts::<K, V, B>::retire_node(node, writer);
            }
        }
    }

    #[inline(always)]
    pub(super) fn unlink_dead(
        &self,
        node: Node<'_, K, B>,
        at: Place<'_, B, S>,
        writer: Writer<'_>,
    ) -> bool {
        let cx = self.context(at.table).writing(writer);
        at.table.noting_panics(|| at.bucket().delete(node, Flag::LogicallyRemoved, cx))
    }

    /// Follows a dead node from table to table. Returns `false` if it was left to a mover.
    #[cold]
    #[inline(never)]
    fn unlink_rebuilding<'a>(
        &'a self,
        node: Node<'a, K, B>,
        mut at: Place<'a, B, S>,
        writer: Writer<'_>,
    ) -> bool {
        loop {
            match at.table.migration().map(|it| (it, it.status(at.chunk(it)))) {
                // No new guard reads the chunk's old buckets.
                Some((_, Status::DONE)) if B::SHARES_NODES => {}
                Some((migration, Status::SHARING)) if B::SHARES_NODES => {
                    return self.unlink_shared(node, at, migration, writer);
                }
                _ if self.unlink_dead(node, at, writer) => return true,
                _ => {}
            }
            match at.table.migration() {
                Some(migration) => at.table = migration.successor(),
                None => return true,
            }
        }
    }
}
