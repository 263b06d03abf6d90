//! The methods of a map that nobody can write to.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};

use dhash_bucket_line::Line;

use super::clone::Copier;
use super::{DashMap, capacity};

/// A map that nobody can write to, from [`DashMap::into_read_only`]. It lends plain references.
pub struct ReadOnlyView<K, V, S = RandomState>(
    pub(super) crate::ReadOnlyView<K, V, Line, S>,
    pub(super) Copier<K, V, S>,
);

impl<K, V, S> ReadOnlyView<K, V, S> {
    /// Makes the map writable again.
    #[inline]
    pub fn into_inner(self) -> DashMap<K, V, S> {
        DashMap(self.0.into_inner(), self.1)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> ReadOnlyView<K, V, S> {
    /// Whether `key` has a value.
    #[inline]
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.0.contains_key(key)
    }

    /// The value of `key`.
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.0.get(key)
    }

    /// The stored key that equals `key`, and its value.
    #[inline]
    pub fn get_key_value<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<(&K, &V)>
    where
        K: Borrow<Q>,
    {
        self.0.get_key_value(key)
    }

    /// The entries, in no particular order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.0.iter()
    }

    /// The keys, in no particular order.
    #[inline]
    pub fn keys(&self) -> impl Iterator<Item = &K> {
        self.0.keys()
    }

    /// The values, in no particular order.
    #[inline]
    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.0.values()
    }

    /// The number of entries.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are no entries.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The number of entries that the table has room for, or 0 if it is small and empty.
    #[inline]
    pub fn capacity(&self) -> usize {
        capacity::shown(self.0.capacity(), || self.is_empty())
    }
}
