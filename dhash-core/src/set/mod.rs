//! The set and its iterators.

#![forbid(unsafe_code)]

mod iter;
#[cfg(feature = "rayon")]
mod parallel;
mod pinned;
mod traits;

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;
pub use iter::{IntoIter, Iter};
#[cfg(feature = "rayon")]
pub use parallel::ParIter;
pub use pinned::DHashSetRef;

use crate::bucket::{Bucket, Find, Store};
use crate::raw::Size;
use crate::{
    Builder, DHashMap, DefaultState, Guard, LocalGuard, OwnedGuard, Rebuild, RebuildError, Stats,
};

/// A concurrent hash set that can change its size and its hash function while in use.
///
/// It is a [`DHashMap`] without values, and all that is said there of guards, progress and
/// panics holds here.
///
/// ```
/// let seen = dhash_map::HashSet::new();
/// let pinned = seen.pin();
/// assert!(pinned.insert("page"));
/// assert!(!pinned.insert("page"));
///
/// seen.rebuild().buckets(100).run()?;
/// assert!(pinned.contains("page"));
/// # Ok::<(), dhash_map::RebuildError>(())
/// ```
pub struct DHashSet<K, B: Bucket, S = DefaultState> {
    map: DHashMap<K, (), B, S>,
}

impl<K, B: Bucket> DHashSet<K, B> {
    /// Makes an empty set with the default hasher.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes an empty set with room for `capacity` keys, which it keeps until
    /// [`shrink_to_fit`](Self::shrink_to_fit).
    ///
    /// # Panics
    ///
    /// If a table of that size cannot be allocated.
    #[must_use]
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::from_map(DHashMap::with_capacity(capacity))
    }

    /// Begins configuring a set.
    pub fn builder() -> Builder<Self> {
        Builder::new(Size::Hint(0), DefaultState::new())
    }
}

impl<K, B: Bucket, S> DHashSet<K, B, S> {
    pub(crate) fn from_map(map: DHashMap<K, (), B, S>) -> Self {
        Self { map }
    }

    /// Makes an empty set that hashes with `state`.
    #[must_use]
    pub fn with_hasher(state: S) -> Self {
        Self::from_map(DHashMap::with_hasher(state))
    }

    /// Like [`with_capacity`](Self::with_capacity), hashing with `state`.
    ///
    /// # Panics
    ///
    /// If a table of that size cannot be allocated.
    #[must_use]
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, state: S) -> Self {
        Self::from_map(DHashMap::with_capacity_and_hasher(capacity, state))
    }

    /// Bundles the set with a new [`guard`](Self::guard).
    #[inline(always)]
    pub fn pin(&self) -> DHashSetRef<'_, K, B, S, LocalGuard<'_, B::Reclaimer>> {
        DHashSetRef { set: self, map: self.map.pin() }
    }

    /// Bundles the set with a new [`owned_guard`](Self::owned_guard), to hold across an `.await`.
    pub fn pin_owned(&self) -> DHashSetRef<'_, K, B, S, OwnedGuard<'_, B::Reclaimer>> {
        DHashSetRef { set: self, map: self.map.pin_owned() }
    }

    /// Takes a guard for this thread: see [`DHashMap::guard`].
    #[inline(always)]
    pub fn guard(&self) -> LocalGuard<'_, B::Reclaimer> {
        self.map.guard()
    }

    /// Takes a guard that is `Send` and `Sync`: see [`DHashMap::owned_guard`].
    pub fn owned_guard(&self) -> OwnedGuard<'_, B::Reclaimer>
    where
        K: Send,
        S: Send,
    {
        self.map.owned_guard()
    }

    /// The number of keys: see [`DHashMap::len`].
    #[must_use]
    pub fn len(&self) -> usize {
        self.map.len()
    }

    /// Whether [`len`](Self::len) is zero.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.map.is_empty()
    }

    /// Visits the keys: see [`DHashMap::iter`].
    #[track_caller]
    pub fn iter<'g, G: Guard>(&self, guard: &'g G) -> Iter<'g, K, B, S> {
        Iter(self.map.keys(guard))
    }

    /// Describes the table: see [`DHashMap::stats`].
    #[must_use]
    pub fn stats(&self) -> Stats {
        self.map.stats()
    }

    /// Drops the removed keys that no guard can still see: see [`DHashMap::flush`].
    pub fn flush(&self) {
        self.map.flush();
    }

    /// Begins describing a [`Rebuild`]: a new size, a new hash function, or both.
    pub fn rebuild(&self) -> Rebuild<'_, K, (), B, S> {
        self.map.rebuild()
    }
}

impl<K: Hash + Eq, B: Store<K>, S: BuildHasher> DHashSet<K, B, S> {
    /// Whether the set holds `key`.
    #[inline(always)]
    #[track_caller]
    pub fn contains<Q>(&self, key: &Q, guard: &impl Guard) -> bool
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        self.map.contains_key(key, guard)
    }

    /// The stored key that equals `key`.
    #[inline(always)]
    #[track_caller]
    pub fn get<'g, Q>(&self, key: &Q, guard: &'g impl Guard) -> Option<&'g K>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        self.map.get_key_value(key, guard).map(|(key, ())| key)
    }

    /// Adds `key` and returns `true`, unless an equal key is there, which then stays.
    #[inline]
    #[track_caller]
    pub fn insert(&self, key: K, guard: &impl Guard) -> bool
    where
        B: Find<K, K>,
    {
        self.map.try_insert_with(key, || (), guard).is_ok()
    }

    /// Removes `key`, and returns whether this call did so.
    #[inline]
    #[track_caller]
    pub fn remove<Q>(&self, key: &Q, guard: &impl Guard) -> bool
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        self.map.remove(key, guard).is_some()
    }

    /// Removes the keys for which `keep` is false: see [`DHashMap::retain`].
    #[track_caller]
    pub fn retain<F: FnMut(&K) -> bool>(&self, mut keep: F, guard: &impl Guard) {
        self.map.retain(|key, ()| keep(key), guard);
    }

    /// Removes every key, one by one. Keys inserted meanwhile may stay.
    #[track_caller]
    pub fn clear(&self, guard: &impl Guard) {
        self.map.clear(guard);
    }

    /// Like [`try_reserve`](Self::try_reserve).
    ///
    /// # Panics
    ///
    /// Where `try_reserve` gives an error.
    #[track_caller]
    pub fn reserve(&self, additional: usize, guard: &impl Guard) {
        self.map.reserve(additional, guard);
    }

    /// Makes room for `additional` more keys: see [`DHashMap::try_reserve`].
    ///
    /// # Errors
    ///
    /// If a table of that size cannot be allocated.
    pub fn try_reserve(&self, additional: usize) -> Result<(), RebuildError> {
        self.map.try_reserve(additional)
    }

    /// Shrinks the table to what its keys need: see [`DHashMap::shrink_to_fit`].
    pub fn shrink_to_fit(&self) {
        self.map.shrink_to_fit();
    }

    /// Moves up to `max_entries` keys for a rebuild, and returns whether one is still under way:
    /// see [`DHashMap::help_rebuild`].
    pub fn help_rebuild(&self, max_entries: usize) -> bool {
        self.map.help_rebuild(max_entries)
    }
}
