//! Rayon's traits for the map.

#![forbid(unsafe_code)]

use std::fmt;
use std::hash::{BuildHasher, Hash};

use dhash_core::DefaultState;
use dhash_core::bucket::{Bucket, Find};
use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;

use crate::{Iter, IterMut, LockedDHashMap, ReadOnlyView, Ref, RefMut};

/// Enough pieces of a pass for threads to even out their work.
const PIECES_PER_THREAD: usize = 64;

/// The entries of a map, each locked for reading, from `par_iter`. It sees what
/// [`iter`](LockedDHashMap::iter) would.
#[must_use = "iterators are lazy"]
pub struct ParIter<'a, K, V, B: Bucket, S = DefaultState>(&'a LockedDHashMap<K, V, B, S>);

/// The entries of a map, each locked for writing, from
/// [`par_iter_mut`](LockedDHashMap::par_iter_mut).
#[must_use = "iterators are lazy"]
pub struct ParIterMut<'a, K, V, B: Bucket, S = DefaultState>(&'a LockedDHashMap<K, V, B, S>);

/// Makes `$name` the parallel iterator of `$source`, yielding what the iterator `$piece` does.
macro_rules! locking_iterator {
    ($name:ident, $source:ty, $item:ident, $piece:ident) => {
        impl<'a, K: Send + Sync, V: Send + Sync, B: Bucket, S: Send + Sync> ParallelIterator
            for $name<'a, K, V, B, S>
        {
            type Item = $item<'a, K, V>;

            fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
                let cursors =
                    self.0.table.cursors(PIECES_PER_THREAD * rayon::current_num_threads());
                let entries = |cursor| $piece::new(self.0, cursor);
                cursors.into_par_iter().flat_map_iter(entries).drive_unindexed(consumer)
            }
        }

        impl<'a, K: Send + Sync, V: Send + Sync, B: Bucket, S: Send + Sync> IntoParallelIterator
            for $source
        {
            type Iter = $name<'a, K, V, B, S>;
            type Item = $item<'a, K, V>;

            fn into_par_iter(self) -> Self::Iter {
                $name(self)
            }
        }

        impl<K, V, B: Bucket, S> fmt::Debug for $name<'_, K, V, B, S> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}

locking_iterator!(ParIter, &'a LockedDHashMap<K, V, B, S>, Ref, Iter);
locking_iterator!(ParIterMut, &'a mut LockedDHashMap<K, V, B, S>, RefMut, IterMut);

impl<K, V, B: Bucket, S> LockedDHashMap<K, V, B, S> {
    /// Like [`iter_mut`](Self::iter_mut), on rayon's threads.
    ///
    /// ```
    /// use rayon::prelude::*;
    ///
    /// let map: dhash_map::locked::LockedMap<u64, u64> = (0..100).map(|n| (n, n)).collect();
    /// map.par_iter_mut().for_each(|mut entry| *entry *= 2);
    /// assert_eq!(map.par_iter().map(|entry| *entry).sum::<u64>(), 9900);
    /// ```
    pub fn par_iter_mut(&self) -> ParIterMut<'_, K, V, B, S> {
        ParIterMut(self)
    }
}

/// Moves the entries into a vector first.
impl<K: Send, V: Send, B: Bucket, S> IntoParallelIterator for LockedDHashMap<K, V, B, S> {
    type Iter = rayon::vec::IntoIter<(K, V)>;
    type Item = (K, V);

    fn into_par_iter(self) -> Self::Iter {
        Vec::from_iter(self).into_par_iter()
    }
}

impl<K: Send, V: Send, B: Bucket, S> IntoParallelIterator for ReadOnlyView<K, V, B, S> {
    type Iter = rayon::vec::IntoIter<(K, V)>;
    type Item = (K, V);

    fn into_par_iter(self) -> Self::Iter {
        self.0.into_par_iter()
    }
}

impl<'a, K: Send + Sync, V: Send + Sync, B: Bucket, S: Send + Sync> IntoParallelIterator
    for &'a ReadOnlyView<K, V, B, S>
{
    type Iter = ParIter<'a, K, V, B, S>;
    type Item = Ref<'a, K, V>;

    fn into_par_iter(self) -> Self::Iter {
        ParIter(&self.0)
    }
}

/// A repeated key keeps any one of its values.
impl<K, V, B, S> ParallelExtend<(K, V)> for &LockedDHashMap<K, V, B, S>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    B: Find<K, K>,
    S: BuildHasher + Send + Sync,
{
    fn par_extend<I: IntoParallelIterator<Item = (K, V)>>(&mut self, entries: I) {
        entries.into_par_iter().for_each(|(key, value)| drop(self.insert(key, value)));
    }
}

impl<K: Send, V: Send, B: Bucket, S> ParallelExtend<(K, V)> for LockedDHashMap<K, V, B, S>
where
    for<'a> &'a Self: ParallelExtend<(K, V)>,
{
    fn par_extend<I: IntoParallelIterator<Item = (K, V)>>(&mut self, entries: I) {
        (&*self).par_extend(entries);
    }
}

impl<K, V, B, S> FromParallelIterator<(K, V)> for LockedDHashMap<K, V, B, S>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    B: Find<K, K>,
    S: BuildHasher + Default + Send + Sync,
{
    fn from_par_iter<I: IntoParallelIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut map = Self::default();
        map.par_extend(entries);
        map
    }
}
