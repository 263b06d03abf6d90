//! The iterators of a map.

use std::hash::RandomState;
use std::marker::PhantomData;

use dhash_bucket_line::Line;

use super::DashMap;
use super::mapref::multiple::{RefMulti, RefMutMulti};

/// The entries moved out of a map, in no particular order.
pub type OwningIter<K, V, S = RandomState> = crate::IntoIter<K, V, Line, S>;

/// The entries of a map, each locked for reading, from [`DashMap::iter`]. `M` has no effect.
pub struct Iter<'a, K, V, S = RandomState, M = DashMap<K, V, S>>(
    crate::Iter<'a, K, V, Line, S>,
    PhantomData<fn() -> &'a M>,
);

/// The entries of a map, each locked for writing, from [`DashMap::iter_mut`]. `M` has no effect.
pub struct IterMut<'a, K, V, S = RandomState, M = DashMap<K, V, S>>(
    crate::IterMut<'a, K, V, Line, S>,
    PhantomData<fn() -> &'a M>,
);

/// Makes `$name` wrap the iterator `$locked`, and wrap each of its items in an `$item`.
macro_rules! wrapping_iterator {
    ($name:ident<$($param:ident),+>, $locked:ty, $item:ident) => {
        impl<'a, $($param),+, S, M> $name<'a, $($param),+, S, M> {
            #[inline]
            pub(super) fn new(locked: $locked) -> Self {
                Self(locked, PhantomData)
            }
        }

        impl<'a, $($param),+, S, M> Iterator for $name<'a, $($param),+, S, M> {
            type Item = $item<'a, $($param),+>;

            #[inline]
            fn next(&mut self) -> Option<Self::Item> {
                self.0.next().map($item)
            }
        }
    };
}

pub(super) use wrapping_iterator;

wrapping_iterator!(Iter<K, V>, crate::Iter<'a, K, V, Line, S>, RefMulti);
wrapping_iterator!(IterMut<K, V>, crate::IterMut<'a, K, V, Line, S>, RefMutMulti);

/// The copy goes on from where this iterator is.
impl<K, V, S> Clone for Iter<'_, K, V, S> {
    #[inline]
    fn clone(&self) -> Self {
        Self::new(self.0.clone())
    }
}

impl<K, V, S> IntoIterator for DashMap<K, V, S> {
    type Item = (K, V);
    type IntoIter = OwningIter<K, V, S>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a, K, V, S> IntoIterator for &'a DashMap<K, V, S> {
    type Item = RefMulti<'a, K, V>;
    type IntoIter = Iter<'a, K, V, S>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        Iter::new(self.0.iter())
    }
}
