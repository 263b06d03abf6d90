//! Rayon's traits for the set.

use std::fmt;
use std::hash::{BuildHasher, Hash};

use dhash_core::DefaultState;
use dhash_core::bucket::{Bucket, Find};
use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;

use super::{LockedDHashSet, Ref};

/// The keys of a set, each locked for reading, from `par_iter`.
#[must_use = "iterators are lazy"]
pub struct ParIter<'a, K, B: Bucket, S = DefaultState>(crate::ParIter<'a, K, (), B, S>);

impl<'a, K: Send + Sync, B: Bucket, S: Send + Sync> ParallelIterator for ParIter<'a, K, B, S> {
    type Item = Ref<'a, K>;

    #[inline]
    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        self.0.map(Ref).drive_unindexed(consumer)
    }
}

impl<K, B: Bucket, S> fmt::Debug for ParIter<'_, K, B, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<'a, K: Send + Sync, B: Bucket, S: Send + Sync> IntoParallelIterator
    for &'a LockedDHashSet<K, B, S>
{
    type Iter = ParIter<'a, K, B, S>;
    type Item = Ref<'a, K>;

    #[inline]
    fn into_par_iter(self) -> Self::Iter {
        ParIter(self.map.par_iter())
    }
}

/// Moves the keys into a vector first.
impl<K: Send, B: Bucket, S> IntoParallelIterator for LockedDHashSet<K, B, S> {
    type Iter = rayon::vec::IntoIter<K>;
    type Item = K;

    #[inline]
    fn into_par_iter(self) -> Self::Iter {
        Vec::from_iter(self).into_par_iter()
    }
}

impl<K, B, S> ParallelExtend<K> for &LockedDHashSet<K, B, S>
where
    K: Hash + Eq + Send + Sync,
    B: Find<K, K>,
    S: BuildHasher + Send + Sync,
{
    #[inline]
    fn par_extend<I: IntoParallelIterator<Item = K>>(&mut self, keys: I) {
        (&self.map).par_extend(keys.into_par_iter().map(|key| (key, ())));
    }
}

impl<K, B, S> ParallelExtend<K> for LockedDHashSet<K, B, S>
where
    K: Hash + Eq + Send + Sync,
    B: Find<K, K>,
    S: BuildHasher + Send + Sync,
{
    #[inline]
    fn par_extend<I: IntoParallelIterator<Item = K>>(&mut self, keys: I) {
        (&*self).par_extend(keys);
    }
}

impl<K, B, S> FromParallelIterator<K> for LockedDHashSet<K, B, S>
where
    K: Hash + Eq + Send + Sync,
    B: Find<K, K>,
    S: BuildHasher + Default + Send + Sync,
{
    #[inline]
    fn from_par_iter<I: IntoParallelIterator<Item = K>>(keys: I) -> Self {
        Self { map: keys.into_par_iter().map(|key| (key, ())).collect() }
    }
}
