//! The iterators of a map.

use std::hash::RandomState;
use std::marker::PhantomData;

use dhash_bucket_line::Line;

use super::DashMap;
use super::mapref::multiple::{RefMulti, RefMutMulti};

/// The entries moved out of a map, in no particular order.
pub type OwningIter<K, V, S = RandomState> = crate::IntoIter<K, V, Line, S>;

/// The entries of a map, each locked for reading, from [`DashMap::iter`]. `M` is the map.
pub struct Iter<'a, K, V, S = RandomState, M = DashMap<K, V, S>>(
    crate::Iter<'a, K, V, Line, S>,
    &'a M,
);

/// The entries of a map, each locked for writing, from [`DashMap::iter_mut`]. `M` is the map.
pub struct IterMut<'a, K, V, S = RandomState, M = DashMap<K, V, S>>(
    pub(super) crate::IterMut<'a, K, V, Line, S>,
    pub(super) PhantomData<&'a M>,
);

/// Makes `$name` an iterator that wraps each item of its first field in an `$item`.
macro_rules! wrapping_iterator {
    ($name:ident<$($param:ident),+>, $item:ident) => {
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

wrapping_iterator!(Iter<K, V>, RefMulti);
wrapping_iterator!(IterMut<K, V>, RefMutMulti);

/// As in dashmap, the copy starts from the beginning, wherever this iterator is.
impl<K, V, S> Clone for Iter<'_, K, V, S> {
    #[inline]
    fn clone(&self) -> Self {
        self.1.into_iter()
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
        Iter(self.0.iter(), self)
    }
}
