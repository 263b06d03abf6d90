//! The set's own methods.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};
use std::marker::PhantomData;

use dhash_bucket_line::Line;

use super::clone::Copier;
use super::iter_set::Iter;
use super::setref::one::Ref;
use super::{DashMap, capacity};
use crate::LockedDHashSet;

/// A [`LockedDHashSet`] with dashmap's signatures. It dereferences to that set.
pub struct DashSet<K, S = RandomState>(
    pub(super) LockedDHashSet<K, Line, S>,
    pub(super) Copier<K, (), S>,
);

impl<K: Hash + Eq> DashSet<K> {
    /// Makes an empty set.
    #[inline]
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes an empty set with room for `capacity` keys.
    #[inline]
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<K: Hash + Eq, S: BuildHasher> DashSet<K, S> {
    /// Makes an empty set that hashes with `state`.
    #[inline]
    pub fn with_hasher(state: S) -> Self {
        Self(LockedDHashSet::with_hasher(state), Copier::new())
    }

    /// Like [`with_capacity`](Self::with_capacity), hashing with `state`.
    #[inline]
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, state: S) -> Self {
        Self(
            LockedDHashSet::with_capacity_and_hasher(capacity::room_for(capacity), state),
            Copier::new(),
        )
    }

    /// The hash of `item` under the set's hasher, cut to a `usize`.
    #[inline]
    pub fn hash_usize<T: Hash>(&self, item: &T) -> usize {
        self.0.hasher().hash_one(item) as usize
    }

    /// Adds `key`, and returns whether it is new. If it is not, the stored key stays.
    #[inline]
    pub fn insert(&self, key: K) -> bool {
        self.0.insert(key)
    }

    /// Whether `key` is in the set.
    #[inline]
    pub fn contains<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.0.contains(key)
    }

    /// Locks the stored key that equals `key` for reading.
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Ref<'_, K>>
    where
        K: Borrow<Q>,
    {
        self.0.get(key)
    }

    /// Removes the stored key that equals `key`, and returns it.
    #[inline]
    pub fn remove<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<K>
    where
        K: Borrow<Q>,
    {
        self.0.remove(key)
    }

    /// Like [`remove`](Self::remove), if `should_remove` says so under the key's lock.
    #[inline]
    pub fn remove_if<Q: Hash + Eq + ?Sized>(
        &self,
        key: &Q,
        should_remove: impl FnOnce(&K) -> bool,
    ) -> Option<K>
    where
        K: Borrow<Q>,
    {
        self.0.remove_if(key, should_remove)
    }

    /// Visits the keys, locking each for reading as it is reached.
    #[inline]
    pub fn iter(&self) -> Iter<'_, K, S, DashMap<K, (), S>> {
        Iter(self.0.iter(), PhantomData)
    }

    /// Removes the keys for which `keep` is false.
    #[inline]
    pub fn retain(&self, keep: impl FnMut(&K) -> bool) {
        self.0.retain(keep);
    }

    /// Removes every key, one by one.
    #[inline]
    pub fn clear(&self) {
        self.0.clear();
    }

    /// The number of keys.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether [`len`](Self::len) is zero.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The number of keys that the table holds before it grows, or 0 if it is small and empty.
    #[inline]
    pub fn capacity(&self) -> usize {
        capacity::shown(self.0.capacity(), || self.is_empty())
    }

    /// Shrinks the table to what its keys need.
    #[inline]
    pub fn shrink_to_fit(&self) {
        self.0.shrink_to_fit();
    }
}
