//! The standard library's traits for the set.

use std::fmt;
use std::hash::{BuildHasher, Hash};

use dhash_core::bucket::{Bucket, Find};

use super::LockedDHashSet;
use crate::LockedDHashMap;

impl<K, B: Bucket, S: Default> Default for LockedDHashSet<K, B, S> {
    #[inline]
    fn default() -> Self {
        Self { map: LockedDHashMap::default() }
    }
}

/// Shows the keys that one pass of [`iter`](LockedDHashSet::iter) sees, and waits as that does.
impl<K: fmt::Debug, B: Bucket, S> fmt::Debug for LockedDHashSet<K, B, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self).finish()
    }
}

/// Copies the keys that one pass sees. The copy has the same hasher, settings and rebuild callback.
impl<K, B, S> Clone for LockedDHashSet<K, B, S>
where
    K: Clone + Hash + Eq,
    B: Find<K, K>,
    S: BuildHasher + Clone,
{
    #[inline]
    fn clone(&self) -> Self {
        Self { map: self.map.clone() }
    }
}

/// Compares key by key, so the answer is meaningful only while neither set is written to.
impl<K: Hash + Eq, B: Find<K, K>, S: BuildHasher> PartialEq for LockedDHashSet<K, B, S> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.map == other.map
    }
}

impl<K: Hash + Eq, B: Find<K, K>, S: BuildHasher> Eq for LockedDHashSet<K, B, S> {}

impl<K: Hash + Eq, B: Find<K, K>, S: BuildHasher> Extend<K> for &LockedDHashSet<K, B, S> {
    #[inline]
    fn extend<I: IntoIterator<Item = K>>(&mut self, keys: I) {
        (&self.map).extend(keys.into_iter().map(|key| (key, ())));
    }
}

impl<K: Hash + Eq, B: Find<K, K>, S: BuildHasher> Extend<K> for LockedDHashSet<K, B, S> {
    #[inline]
    fn extend<I: IntoIterator<Item = K>>(&mut self, keys: I) {
        (&*self).extend(keys);
    }
}

impl<K, B, S> FromIterator<K> for LockedDHashSet<K, B, S>
where
    K: Hash + Eq,
    B: Find<K, K>,
    S: BuildHasher + Default,
{
    #[inline]
    fn from_iter<I: IntoIterator<Item = K>>(keys: I) -> Self {
        Self { map: keys.into_iter().map(|key| (key, ())).collect() }
    }
}

impl<K: Hash + Eq, B: Find<K, K>, const N: usize> From<[K; N]> for LockedDHashSet<K, B> {
    #[inline]
    fn from(keys: [K; N]) -> Self {
        Self::from_iter(keys)
    }
}
