//! The locked set, its reference and its iterators.

#![forbid(unsafe_code)]

mod iter;
#[cfg(feature = "rayon")]
mod parallel;
mod refs;
#[cfg(feature = "serde")]
mod serde;
mod traits;

use std::hash::{BuildHasher, Hash};

use dhash_core::bucket::{Bucket, Find, Store};
use dhash_core::{Builder, DHashMap, DefaultState, Equivalent, MapWrapper, Rebuild, Stats};
pub use iter::{IntoIter, Iter};
#[cfg(feature = "rayon")]
pub use parallel::ParIter;
pub use refs::Ref;

use crate::{LockedDHashMap, Slot};

/// A concurrent hash set with a lock in each entry, and the methods of dashmap's `DashSet`.
///
/// It is a [`LockedDHashMap`] without values, and its calls
/// [wait](LockedDHashMap#what-can-wait) as that type's do. A [`Ref`] is a reader of its key, while
/// [`insert`](Self::insert), [`retain`](Self::retain) and the removals are writers.
///
/// ```
/// use dhash_map::locked::LockedSet;
///
/// let online = LockedSet::from(["ada", "grace"]);
/// let ada = online.get("ada").unwrap();
///
/// // The other keys stay free while one is held.
/// assert_eq!(online.remove("grace"), Some("grace"));
/// assert!(online.insert("edsger"));
/// assert_eq!(*ada, "ada");
/// ```
pub struct LockedDHashSet<K, B: Bucket, S = DefaultState> {
    pub(crate) map: LockedDHashMap<K, (), B, S>,
}

impl<K, B: Bucket> LockedDHashSet<K, B> {
    /// Makes an empty set with the default hasher.
    #[inline]
    #[must_use]
    pub fn new() -> Self {
        Self { map: LockedDHashMap::new() }
    }

    /// Makes an empty set with room for `capacity` keys: see [`LockedDHashMap::with_capacity`].
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self { map: LockedDHashMap::with_capacity(capacity) }
    }

    /// Begins configuring a set.
    #[inline]
    pub fn builder() -> Builder<Self> {
        MapWrapper::builder()
    }
}

impl<K, B: Bucket> MapWrapper for LockedDHashSet<K, B> {
    type Key = K;
    type Value = Slot<()>;
    type Bucket = B;
    type WithHasher<S> = LockedDHashSet<K, B, S>;

    #[inline]
    fn wrap<S>(map: DHashMap<K, Slot<()>, B, S>) -> Self::WithHasher<S> {
        LockedDHashSet { map: LockedDHashMap::wrap(map) }
    }
}

impl<K, B: Bucket, S> LockedDHashSet<K, B, S> {
    /// Makes an empty set that hashes with `state`.
    #[inline]
    #[must_use]
    pub fn with_hasher(state: S) -> Self {
        Self { map: LockedDHashMap::with_hasher(state) }
    }

    /// Like [`with_capacity`](Self::with_capacity), hashing with `state`.
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, state: S) -> Self {
        Self { map: LockedDHashMap::with_capacity_and_hasher(capacity, state) }
    }

    /// The number of keys: see [`LockedDHashMap::len`].
    #[inline]
    #[must_use]
    pub fn len(&self) -> usize {
        self.map.len()
    }

    /// Whether [`len`](Self::len) is zero.
    #[inline]
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.map.is_empty()
    }

    /// The number of keys that the table holds before it grows.
    #[inline]
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.map.capacity()
    }

    /// The hasher that the set was given last: see [`DHashMap::hasher`].
    #[inline]
    #[must_use]
    pub fn hasher(&self) -> &S {
        self.map.hasher()
    }

    /// Describes the table: see [`LockedDHashMap::stats`].
    #[inline]
    #[must_use]
    pub fn stats(&self) -> Stats {
        self.map.stats()
    }

    /// Begins describing a [`Rebuild`]: see [`LockedDHashMap::rebuild`].
    #[inline]
    pub fn rebuild(&self) -> Rebuild<'_, K, Slot<()>, B, S> {
        self.map.rebuild()
    }

    /// Visits the keys, locking each as it is reached: see [`LockedDHashMap::iter`].
    #[inline]
    pub fn iter(&self) -> Iter<'_, K, B, S> {
        Iter(self.map.iter())
    }
}

impl<K: Hash + Eq, B: Store<K>, S: BuildHasher> LockedDHashSet<K, B, S> {
    /// Adds `key`, and returns whether it is new. If it is not, the stored key stays.
    #[inline]
    pub fn insert(&self, key: K) -> bool
    where
        B: Find<K, K>,
    {
        self.map.insert(key, ()).is_none()
    }

    /// Whether `key` is in the set: see [`LockedDHashMap::contains_key`].
    #[inline]
    pub fn contains<Q: Equivalent<K> + Hash + ?Sized>(&self, key: &Q) -> bool
    where
        B: Find<K, Q>,
    {
        self.map.contains_key(key)
    }

    /// Locks the stored key that equals `key` for reading.
    #[inline]
    pub fn get<Q: Equivalent<K> + Hash + ?Sized>(&self, key: &Q) -> Option<Ref<'_, K>>
    where
        B: Find<K, Q>,
    {
        self.map.get(key).map(Ref)
    }

    /// Removes the stored key that equals `key`, and returns it.
    #[inline]
    pub fn remove<Q: Equivalent<K> + Hash + ?Sized>(&self, key: &Q) -> Option<K>
    where
        B: Find<K, Q>,
    {
        self.remove_if(key, |_| true)
    }

    /// Like [`remove`](Self::remove), if `should_remove` says so under the key's lock.
    #[inline]
    pub fn remove_if<Q: Equivalent<K> + Hash + ?Sized>(
        &self,
        key: &Q,
        should_remove: impl FnOnce(&K) -> bool,
    ) -> Option<K>
    where
        B: Find<K, Q>,
    {
        self.map.remove_if(key, |key, ()| should_remove(key)).map(|(key, ())| key)
    }

    /// Removes the keys for which `keep` is false: see [`LockedDHashMap::retain`].
    #[inline]
    pub fn retain(&self, mut keep: impl FnMut(&K) -> bool) {
        self.map.retain(|key, ()| keep(key));
    }

    /// Removes every key, one by one. Keys inserted meanwhile may stay.
    #[inline]
    pub fn clear(&self) {
        self.map.clear();
    }

    /// Shrinks the table to what its keys need: see [`DHashMap::shrink_to_fit`].
    #[inline]
    pub fn shrink_to_fit(&self) {
        self.map.shrink_to_fit();
    }

    /// Works on the rebuild that is under way: see [`DHashMap::help_rebuild`].
    #[inline]
    pub fn help_rebuild(&self, max_entries: usize) -> bool {
        self.map.help_rebuild(max_entries)
    }
}
