//! Filling a map or a set in parallel.

use std::hash::{BuildHasher, Hash};

use rayon::prelude::*;

use crate::dashmap::clone::Copier;
use crate::dashmap::{DashMap, DashSet};

/// Forwards `par_extend` and `from_par_iter` to the wrapped collection of `$item`s.
macro_rules! forward {
    ($name:ident<$($param:ident),+>, $item:ty) => {
        forward!(@extend $name<$($param),+, S>, $($param),+; $item);
        forward!(@extend &$name<$($param),+, S>, $($param),+; $item);

        impl<$($param: Send + Sync),+, S> FromParallelIterator<$item> for $name<$($param),+, S>
        where
            K: Hash + Eq,
            S: BuildHasher + Default + Send + Sync,
        {
            #[inline]
            fn from_par_iter<I: IntoParallelIterator<Item = $item>>(items: I) -> Self {
                Self(items.into_par_iter().collect(), Copier::new())
            }
        }
    };
    (@extend $target:ty, $($param:ident),+; $item:ty) => {
        impl<$($param: Send + Sync),+, S> ParallelExtend<$item> for $target
        where
            K: Hash + Eq,
            S: BuildHasher + Send + Sync,
        {
            #[inline]
            fn par_extend<I: IntoParallelIterator<Item = $item>>(&mut self, items: I) {
                (&self.0).par_extend(items);
            }
        }
    };
}

forward!(DashMap<K, V>, (K, V));
forward!(DashSet<K>, K);
