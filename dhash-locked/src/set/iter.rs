//! The set's iterators.

use std::fmt;
use std::iter::FusedIterator;

use dhash_core::DefaultState;
use dhash_core::bucket::Bucket;

use super::{LockedDHashSet, Ref};

/// The keys of a set, each locked for reading, from [`iter`](LockedDHashSet::iter).
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, B: Bucket, S = DefaultState>(pub(super) crate::Iter<'a, K, (), B, S>);

impl<'a, K, B: Bucket, S> IntoIterator for &'a LockedDHashSet<K, B, S> {
    type Item = Ref<'a, K>;
    type IntoIter = Iter<'a, K, B, S>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, K, B: Bucket, S> Iterator for Iter<'a, K, B, S> {
    type Item = Ref<'a, K>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(Ref)
    }
}

impl<K, B: Bucket, S> FusedIterator for Iter<'_, K, B, S> {}

impl<K, B: Bucket, S> Clone for Iter<'_, K, B, S> {
    #[inline]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K, B: Bucket, S> fmt::Debug for Iter<'_, K, B, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The keys moved out of a set, in no particular order.
#[must_use = "iterators are lazy"]
pub struct IntoIter<K, B: Bucket, S = DefaultState>(crate::IntoIter<K, (), B, S>);

impl<K, B: Bucket, S> IntoIterator for LockedDHashSet<K, B, S> {
    type Item = K;
    type IntoIter = IntoIter<K, B, S>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        IntoIter(self.map.into_iter())
    }
}

impl<K, B: Bucket, S> Iterator for IntoIter<K, B, S> {
    type Item = K;

    #[inline]
    fn next(&mut self) -> Option<K> {
        self.0.next().map(|(key, ())| key)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<K, B: Bucket, S> ExactSizeIterator for IntoIter<K, B, S> {}

impl<K, B: Bucket, S> FusedIterator for IntoIter<K, B, S> {}

impl<K, B: Bucket, S> fmt::Debug for IntoIter<K, B, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
