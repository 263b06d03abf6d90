//! The map's own methods.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};
use std::marker::PhantomData;

use dhash_bucket_line::Line;

use super::clone::Copier;
use super::iter::{Iter, IterMut};
use super::mapref::one::{Ref, RefMut};
use super::{Entry, ReadOnlyView, capacity};
use crate::{LockedDHashMap, TryResult};

/// A [`LockedDHashMap`] with dashmap's signatures. It dereferences to that map.
pub struct DashMap<K, V, S = RandomState>(
    pub(super) LockedDHashMap<K, V, Line, S>,
    pub(super) Copier<K, V, S>,
);

/// The error of [`DashMap::try_reserve`]: a table of that size cannot be allocated.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TryReserveError {}

/// A name for imports and bounds. It has no methods, since dashmap's are about its shards.
pub trait Map<'a, K, V, S>: sealed::Sealed {}

impl<K, V, S> Map<'_, K, V, S> for DashMap<K, V, S> {}

mod sealed {
    pub trait Sealed {}

    impl<K, V, S> Sealed for super::DashMap<K, V, S> {}
}

impl<K: Hash + Eq, V> DashMap<K, V> {
    /// Makes an empty map.
    #[inline]
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes an empty map with room for `capacity` entries.
    #[inline]
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }

    /// Like [`new`](Self::new). The number of shards has no effect.
    #[inline]
    pub fn with_shard_amount(_shards: usize) -> Self {
        Self::new()
    }

    /// Like [`with_capacity`](Self::with_capacity). The number of shards has no effect.
    #[inline]
    #[track_caller]
    pub fn with_capacity_and_shard_amount(capacity: usize, _shards: usize) -> Self {
        Self::with_capacity(capacity)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> DashMap<K, V, S> {
    /// Makes an empty map that hashes with `state`.
    #[inline]
    pub fn with_hasher(state: S) -> Self {
        Self(LockedDHashMap::with_hasher(state), Copier::new())
    }

    /// Like [`with_capacity`](Self::with_capacity), hashing with `state`.
    #[inline]
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, state: S) -> Self {
        Self(
            LockedDHashMap::with_capacity_and_hasher(capacity::room_for(capacity), state),
            Copier::new(),
        )
    }

    /// Like [`with_hasher`](Self::with_hasher). The number of shards has no effect.
    #[inline]
    pub fn with_hasher_and_shard_amount(state: S, _shards: usize) -> Self {
        Self::with_hasher(state)
    }

    /// Like [`Self::with_capacity_and_hasher`]. The number of shards has no effect.
    #[inline]
    #[track_caller]
    pub fn with_capacity_and_hasher_and_shard_amount(
        capacity: usize,
        state: S,
        _shards: usize,
    ) -> Self {
        Self::with_capacity_and_hasher(capacity, state)
    }

    /// Gives up writing, for lookups that return plain references.
    #[inline]
    pub fn into_read_only(self) -> ReadOnlyView<K, V, S> {
        ReadOnlyView(self.0.into_read_only(), self.1)
    }

    /// The hasher that the map was given last.
    #[inline]
    pub fn hasher(&self) -> &S {
        self.0.hasher()
    }

    /// The hash of `item` under [`hasher`](Self::hasher), cut to a `usize`.
    #[inline]
    pub fn hash_usize<T: Hash>(&self, item: &T) -> usize {
        self.hasher().hash_one(item) as usize
    }

    /// The number of entries: see [`LockedDHashMap::len`].
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether [`len`](Self::len) is zero.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The number of entries that the table holds before it grows, or 0 if it is small and empty.
    #[inline]
    pub fn capacity(&self) -> usize {
        capacity::shown(self.0.capacity(), || self.is_empty())
    }

    /// Makes room for `additional` more entries, or fails and leaves the map as it was.
    #[inline]
    pub fn try_reserve(&mut self, additional: usize) -> Result<(), TryReserveError> {
        self.0.try_reserve(capacity::room_for(additional)).map_err(|_| TryReserveError {})
    }

    /// Shrinks the table to what its entries need.
    #[inline]
    pub fn shrink_to_fit(&self) {
        self.0.shrink_to_fit();
    }

    /// Whether `key` has a value: see [`LockedDHashMap::contains_key`].
    #[inline]
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.0.contains_key(key)
    }

    /// Locks the value of `key` for reading.
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Ref<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        self.0.get(key).map(Ref)
    }

    /// Locks the value of `key` for writing.
    #[inline]
    pub fn get_mut<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<RefMut<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        self.0.get_mut(key).map(RefMut)
    }

    /// Like [`get`](Self::get), but never waits.
    #[inline]
    pub fn try_get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> TryResult<Ref<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        self.0.try_get(key).map(Ref)
    }

    /// Like [`get_mut`](Self::get_mut), but never waits.
    #[inline]
    pub fn try_get_mut<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> TryResult<RefMut<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        self.0.try_get_mut(key).map(RefMut)
    }

    /// Calls `look` with the entry of `key`, locked for reading, and returns its result.
    #[inline]
    pub fn view<Q: Hash + Eq + ?Sized, R>(
        &self,
        key: &Q,
        look: impl FnOnce(&K, &V) -> R,
    ) -> Option<R>
    where
        K: Borrow<Q>,
    {
        self.0.view(key, look)
    }

    /// Gives `key` this value, and returns the value that it had. A stored key stays.
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        self.0.insert(key, value)
    }

    /// Locks `key` for writing, whether or not it has a value.
    #[inline]
    pub fn entry(&self, key: K) -> Entry<'_, K, V> {
        Entry::new(self.0.claim(key))
    }

    /// Like [`entry`](Self::entry), but gives `None` where that would wait.
    #[inline]
    pub fn try_entry(&self, key: K) -> Option<Entry<'_, K, V>> {
        self.0.try_claim(key).map(Entry::new)
    }

    /// Replaces the value of `key` by `change` of it: see [`LockedDHashMap::alter`].
    #[inline]
    pub fn alter<Q: Hash + Eq + ?Sized>(&self, key: &Q, change: impl FnOnce(&K, V) -> V)
    where
        K: Borrow<Q>,
    {
        self.0.alter(key, change);
    }

    /// Removes the entry of `key`, and returns the stored key with the value.
    #[inline]
    pub fn remove<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<(K, V)>
    where
        K: Borrow<Q>,
    {
        self.0.remove(key)
    }

    /// Like [`remove`](Self::remove), if `should_remove` says so under the entry's lock.
    #[inline]
    pub fn remove_if<Q: Hash + Eq + ?Sized>(
        &self,
        key: &Q,
        should_remove: impl FnOnce(&K, &V) -> bool,
    ) -> Option<(K, V)>
    where
        K: Borrow<Q>,
    {
        self.0.remove_if(key, should_remove)
    }

    /// Like [`remove_if`](Self::remove_if), and `should_remove` may change the value.
    #[inline]
    pub fn remove_if_mut<Q: Hash + Eq + ?Sized>(
        &self,
        key: &Q,
        should_remove: impl FnOnce(&K, &mut V) -> bool,
    ) -> Option<(K, V)>
    where
        K: Borrow<Q>,
    {
        self.0.remove_if_mut(key, should_remove)
    }

    /// Visits the entries, locking each for reading: see [`LockedDHashMap::iter`].
    #[inline]
    pub fn iter(&self) -> Iter<'_, K, V, S> {
        self.into_iter()
    }

    /// Like [`iter`](Self::iter), locking each entry for writing.
    #[inline]
    pub fn iter_mut(&self) -> IterMut<'_, K, V, S> {
        IterMut(self.0.iter_mut(), PhantomData)
    }

    /// Does what [`alter`](Self::alter) does to each entry, in one pass.
    #[inline]
    pub fn alter_all(&self, change: impl FnMut(&K, V) -> V) {
        self.0.alter_all(change);
    }

    /// Removes the entries for which `keep` is false: see [`LockedDHashMap::retain`].
    #[inline]
    pub fn retain(&self, keep: impl FnMut(&K, &mut V) -> bool) {
        self.0.retain(keep);
    }

    /// Removes every entry, one by one.
    #[inline]
    pub fn clear(&self) {
        self.0.clear();
    }
}
