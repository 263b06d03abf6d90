//! The parallel iterators of a set.

use rayon::prelude::*;

use super::boxed::{Boxed, boxed_iterator};
use crate::dashmap::DashSet;
use crate::dashmap::setref::multiple::RefMulti;

/// The keys moved out of a set, from `into_par_iter`.
pub type OwningIter<K> = rayon::vec::IntoIter<K>;

boxed_iterator! {
    /// The keys of a set, each locked for reading, from `par_iter`.
    Iter<K> -> RefMulti
}

impl<K: Send, S> IntoParallelIterator for DashSet<K, S> {
    type Iter = OwningIter<K>;
    type Item = K;

    #[inline]
    fn into_par_iter(self) -> OwningIter<K> {
        self.0.into_par_iter()
    }
}

impl<'a, K: Send + Sync, S: Send + Sync> IntoParallelIterator for &'a DashSet<K, S> {
    type Iter = Iter<'a, K>;
    type Item = RefMulti<'a, K>;

    #[inline]
    fn into_par_iter(self) -> Iter<'a, K> {
        Iter(Boxed::new(self.0.par_iter().map(RefMulti)))
    }
}
