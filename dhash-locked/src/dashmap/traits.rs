//! The standard library's traits for the map, the set and the read-only view.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;

use dhash_bucket_line::Line;

use super::clone::Copier;
use super::{DashMap, DashSet, ReadOnlyView};
use crate::{LockedDHashMap, LockedDHashSet};

/// Forwards the traits that the map and the set share to `$locked`, a collection of `$item`s.
macro_rules! collection {
    ($name:ident<$($param:ident),+>, $locked:ident, $item:ty) => {
        impl<$($param),+, S> Deref for $name<$($param),+, S> {
            type Target = $locked<$($param),+, Line, S>;

            #[inline]
            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }

        impl<$($param),+, S: BuildHasher + Default> Default for $name<$($param),+, S>
        where
            K: Hash + Eq,
        {
            #[inline]
            fn default() -> Self {
                Self::with_hasher(S::default())
            }
        }

        impl<$($param),+, S: BuildHasher> Extend<$item> for $name<$($param),+, S>
        where
            K: Hash + Eq,
        {
            #[inline]
            fn extend<I: IntoIterator<Item = $item>>(&mut self, items: I) {
                self.0.extend(items);
            }
        }

        impl<$($param),+, S: BuildHasher + Default> FromIterator<$item> for $name<$($param),+, S>
        where
            K: Hash + Eq,
        {
            #[inline]
            fn from_iter<I: IntoIterator<Item = $item>>(items: I) -> Self {
                Self($locked::from_iter(items), Copier::new())
            }
        }
    };
}

collection!(DashMap<K, V>, LockedDHashMap, (K, V));
collection!(DashSet<K>, LockedDHashSet, K);

impl<K: fmt::Debug, V: fmt::Debug, S> fmt::Debug for DashMap<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Shows a map whose values are `()`, as dashmap does.
impl<K: fmt::Debug, S> fmt::Debug for DashSet<K, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.map.fmt(f)
    }
}

impl<K: fmt::Debug, V: fmt::Debug, S> fmt::Debug for ReadOnlyView<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
