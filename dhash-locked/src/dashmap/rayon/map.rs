//! The parallel iterators of a map.

use rayon::prelude::*;

use super::boxed::{Boxed, boxed_iterator};
use crate::dashmap::mapref::multiple::{RefMulti, RefMutMulti};
use crate::dashmap::{DashMap, ReadOnlyView};

/// The entries moved out of a map, from `into_par_iter`.
pub type OwningIter<K, V> = rayon::vec::IntoIter<(K, V)>;

boxed_iterator! {
    /// The entries of a map, each locked for reading, from `par_iter`.
    Iter<K, V> -> RefMulti
}

boxed_iterator! {
    /// The entries of a map, each locked for writing, from [`DashMap::par_iter_mut`].
    IterMut<K, V> -> RefMutMulti
}

impl<K: Send + Sync, V: Send + Sync, S: Send + Sync> DashMap<K, V, S> {
    /// Like [`iter_mut`](Self::iter_mut), on rayon's threads.
    #[inline]
    pub fn par_iter_mut(&self) -> IterMut<'_, K, V> {
        IterMut(Boxed::new(self.0.par_iter_mut().map(RefMutMulti)))
    }
}

impl<'a, K: Send + Sync, V: Send + Sync> IntoParallelIterator for &'a mut DashMap<K, V> {
    type Iter = IterMut<'a, K, V>;
    type Item = RefMutMulti<'a, K, V>;

    #[inline]
    fn into_par_iter(self) -> Self::Iter {
        DashMap::par_iter_mut(self)
    }
}

/// Lets `$name`, and a reference to it, turn into this module's iterators.
macro_rules! parallel_entries {
    ($name:ident) => {
        impl<K: Send, V: Send, S> IntoParallelIterator for $name<K, V, S> {
            type Iter = OwningIter<K, V>;
            type Item = (K, V);

            #[inline]
            fn into_par_iter(self) -> Self::Iter {
                self.0.into_par_iter()
            }
        }

        impl<'a, K: Send + Sync, V: Send + Sync, S: Send + Sync> IntoParallelIterator
            for &'a $name<K, V, S>
        {
            type Iter = Iter<'a, K, V>;
            type Item = RefMulti<'a, K, V>;

            #[inline]
            fn into_par_iter(self) -> Self::Iter {
                Iter(Boxed::new(self.0.par_iter().map(RefMulti)))
            }
        }
    };
}

parallel_entries!(DashMap);
parallel_entries!(ReadOnlyView);
