//! Rebuilding and removing in buckets that keep their nodes' hashes.
//!
//! Such a bucket's slots say where each node goes, so a resize *splits* a chunk without reading a
//! node. It copies every link, and cannot tell which nodes are pending or dead. Two rules make that
//! right.
//!
//! 1. **A linked node is always accepted.** An insert shows itself in the bucket, fences, and links
//!    only if the chunk is still untouched. Whoever comes after a mover has taken the chunk *closes*
//!    the bucket first, which defeats the inserts that got that far. A node that is linked is
//!    therefore copied, and it counts as pending in whichever table it is.
//! 2. **A dead node stays linked until its owner unlinks it.** The owner unlinks it and fences, and
//!    then looks at the chunk. If the split may have read the link, it goes on to the successor.
//!
//! When a table doubles, each new bucket has one old one. Inserts keep clear of its slots until
//! that chunk is done, so the mover fills them with plain stores.
//!
//! A change of the hash function, or a chunk that is over its mover's budget, first has the entries
//! moved one by one. The split then copies the dead nodes that are left, under their old hashes.

use std::hash::{BuildHasher, Hash};
use std::ops::ControlFlow;

use super::Pinned;
use super::place::Place;
use crate::bucket::{Node, Store};
use crate::garbage::Parts;
use crate::reclaim::Writer;
use crate::sync::{Ordering, fence, fence_after_update};
use crate::table::{Migration, Status, Table};
use crate::unwind::or_repair;

/// What has become of a dead node.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Unlinking {
    Done,
    /// A split may yet copy it, so whoever sees that chunk done will unlink and retire it.
    Left,
    /// It is not linked under that hash.
    NotFound,
}

/// Whether the owner of a dead node may hash its key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hashing {
    Allowed,
    Forbidden,
}

impl<K: Hash + Eq, V, B: Store<K>, S: BuildHasher> Pinned<'_, K, V, B, S> {
    /// Copies the links of a closed chunk into the successor, and marks the chunk done.
    pub(super) fn split<'a>(
        &'a self,
        table: &'a Table<B, S>,
        migration: &'a Migration<B, S>,
        index: usize,
    ) {
        let (successor, cx) = (migration.successor(), self.context(table));
        migration.set_status(index, Status::SPLITTING);
        // If this comes after an owner's fence, its node is gone from the bucket. If it comes
        // before, the owner sees that the chunk is being split.
        fence(Ordering::SeqCst);
        let buckets = migration.buckets_of(table, index);
        if migration.doubles {
            let (pairs, _) = successor.buckets().as_chunks();
            for (bucket, halves) in buckets.iter().zip(&pairs[migration.first_bucket_of(index)..]) {
                bucket.split_links(halves, |hash| successor.index(hash) % 2, cx);
            }
        } else {
            buckets.iter().for_each(|bucket| bucket.copy_links(|hash| successor.bucket(hash), cx));
        }
        migration.set_status(index, Status::DONE);
        // If this comes after the fence in `leave_to_split`, the node is on the list. If it comes
        // before, the owner sees the chunk done and empties the list itself.
        fence(Ordering::SeqCst);
        self.dispose_listed(migration, index);
    }

    /// Unlinks a dead node from `at.table` and the later ones, where it most likely has `at.hash`.
    /// Returns `false` if it has been left to another thread.
    #[inline(always)]
    pub(super) fn unlink_copies<'a>(
        &'a self,
        node: Node<'a, K, B>,
        at: Place<'a, B, S>,
        hashing: Hashing,
        writer: Writer<'_>,
    ) -> bool {
        let is_deleted = at.table.migration().is_none() && self.delete_link(node, at, writer);
        if is_deleted && at.table.migration().is_none() {
            return true;
        }
        self.unlink_copies_slowly(node, at, is_deleted, hashing, writer)
    }

    #[cold]
    #[inline(never)]
    fn unlink_copies_slowly<'a>(
        &'a self,
        node: Node<'a, K, B>,
        at: Place<'a, B, S>,
        is_deleted: bool,
        hashing: Hashing,
        writer: Writer<'_>,
    ) -> bool {
        // The node may have moved under a new hash function. Hashing its key finds it then, unless
        // `Hash` has changed its answer. Reading the whole table always does.
        let rehashed = at.table.and_later().filter(|_| hashing == Hashing::Allowed);
        let rehashed = rehashed.map(|table| Place { hash: table.function.hash(node.key()), ..at });
        let searched = at.table.and_later().filter_map(|table| self.search_for(node, table));
        let retries = rehashed.chain(searched).map(|at| self.follow(node, at, false, writer));
        let mut outcomes = [self.follow(node, at, is_deleted, writer)].into_iter().chain(retries);
        let outcome = outcomes.find(|&outcome| outcome != Unlinking::NotFound);
        outcome.expect("a dead node is linked until its owner unlinks it") == Unlinking::Done
    }

    fn search_for<'a>(
        &'a self,
        node: Node<'a, K, B>,
        table: &'a Table<B, S>,
    ) -> Option<Place<'a, B, S>> {
        table.buckets_in_use().find_map(|bucket| {
            let mut place = None;
            let _ = bucket.try_for_each_hashed(self.context(table), |other, hash| {
                place = place.or((other == node).then_some(Place { table, hash }));
                ControlFlow::Continue(())
            });
            place
        })
    }

    #[inline(always)]
    fn delete_link(&self, node: Node<'_, K, B>, at: Place<'_, B, S>, writer: Writer<'_>) -> bool {
        let is_deleted = self.unlink_dead(node, at, writer);
        // If this comes before the first fence in `split`, the mover does not copy the link. If it comes
        // after, the caller sees that the chunk is being split.
        fence_after_update();
        is_deleted
    }

    /// Follows a dead node from table to table, in the first of which it `is_deleted` already or not.
    fn follow<'a>(
        &'a self,
        node: Node<'a, K, B>,
        mut at: Place<'a, B, S>,
        mut is_deleted: bool,
        writer: Writer<'_>,
    ) -> Unlinking {
        let (mut outcome, mut may_be_copied) = (Unlinking::NotFound, None);
        loop {
            let is_done = at.table.migration().is_some_and(|it| it.is_done(at.chunk(it)));
            if is_deleted || !is_done && self.delete_link(node, at, writer) {
                (outcome, is_deleted) = (Unlinking::Done, true);
            } else if let Some((migration, index)) = may_be_copied {
                return self.leave_to_split(node, at.hash, migration, index);
            }
            let Some(migration) = at.table.migration() else { return outcome };
            let index = at.chunk(migration);
            may_be_copied = match migration.status(index) {
                Status::SPLITTING if is_deleted => Some((migration, index)),
                status if status != Status::DONE && is_deleted => return outcome,
                _ => None,
            };
            (at.table, is_deleted) = (migration.successor(), false);
        }
    }

    fn leave_to_split(
        &self,
        node: Node<'_, K, B>,
        hash: u64,
        migration: &Migration<B, S>,
        index: usize,
    ) -> Unlinking {
        migration.chunks()[index].dead.push((node.as_ptr(), hash));
        // If this comes before the last fence in `split`, the mover finds the node on the list. If it comes
        // after, this thread sees the chunk done.
        fence(Ordering::SeqCst);
        if migration.is_done(index) {
            self.dispose_listed(migration, index);
        }
        Unlinking::Left
    }

    /// The chunk is done, so its listed nodes have been copied if they ever will be.
    fn dispose_listed<'a>(&'a self, migration: &'a Migration<B, S>, index: usize) {
        let table = migration.successor();
        for (node, hash) in migration.chunks()[index].dead.take_all() {
            // SAFETY: its owner has passed it on instead of retiring it.
            let (node, write) = (unsafe { self.context(table).node(node) }, self.begin_write());
            let last = self.last_state(node);
            let follow = || self.follow(node, Place { table, hash }, false, write.writer());
            if or_repair(follow, || self.orphan(node, last)) != Unlinking::Left {
                // SAFETY: the node is dead, this thread owns it, and no new guard can reach it.
                unsafe { Parts::<K, V, B>::retire_entry(node, last, write.writer()) };
            }
        }
    }
}
