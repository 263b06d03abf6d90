//! The iterators of a set.

use std::marker::PhantomData;

use dhash_bucket_line::Line;

use super::DashSet;
use super::iter::wrapping_iterator;
use super::setref::multiple::RefMulti;
use crate::set;

/// The keys moved out of a set, in no particular order.
pub type OwningIter<K, S> = set::IntoIter<K, Line, S>;

/// The keys of a set, each locked for reading, from [`DashSet::iter`]. `M` has no effect.
pub struct Iter<'a, K, S, M>(pub(super) set::Iter<'a, K, Line, S>, pub(super) PhantomData<&'a M>);

wrapping_iterator!(Iter<K>, RefMulti);

impl<K, S> IntoIterator for DashSet<K, S> {
    type Item = K;
    type IntoIter = OwningIter<K, S>;

    #[inline]
    fn into_iter(self) -> OwningIter<K, S> {
        self.0.into_iter()
    }
}
