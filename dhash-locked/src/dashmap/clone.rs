//! `Clone` for a hasher that is known only to be `Clone`, which is all that a derive asks for.
//!
//! A copy of the locked map has to hash its keys. Every constructor knows how, so it leaves a
//! function behind for that.

use std::hash::{BuildHasher, Hash};

use dhash_bucket_line::Line;

use super::{DashMap, DashSet, ReadOnlyView};
use crate::{LockedDHashMap, LockedDHashSet};

type Locked<K, V, S> = LockedDHashMap<K, V, Line, S>;

type Fill<K, V, S> = fn(Locked<K, V, S>, &mut dyn Iterator<Item = (K, V)>) -> Locked<K, V, S>;

/// Copies maps of one type.
pub(super) struct Copier<K, V, S>(Fill<K, V, S>);

impl<K: Hash + Eq, V, S: BuildHasher> Copier<K, V, S> {
    #[inline]
    pub(super) fn new() -> Self {
        Self(|empty, entries| empty.filled(entries))
    }
}

impl<K: Clone, V: Clone, S: Clone> Copier<K, V, S> {
    fn copy(&self, map: &Locked<K, V, S>) -> (Locked<K, V, S>, Self) {
        let mut entries = map.iter().map(|held| (held.key().clone(), held.value().clone()));
        (self.0(Locked::from_table(map.table.clone_empty()), &mut entries), Self(self.0))
    }
}

impl<K: Clone, V: Clone, S: Clone> Clone for DashMap<K, V, S> {
    fn clone(&self) -> Self {
        let (map, copier) = self.1.copy(&self.0);
        Self(map, copier)
    }
}

impl<K: Clone, S: Clone> Clone for DashSet<K, S> {
    fn clone(&self) -> Self {
        let (map, copier) = self.1.copy(&self.0.map);
        Self(LockedDHashSet { map }, copier)
    }
}

impl<K: Clone, V: Clone, S: Clone> Clone for ReadOnlyView<K, V, S> {
    fn clone(&self) -> Self {
        let (map, copier) = self.1.copy(&self.0.0);
        Self(map.into_read_only(), copier)
    }
}
