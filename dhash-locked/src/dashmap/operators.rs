//! The operators of a borrowed map.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::ops::{BitAnd, BitOr, Shl, Shr, Sub};

use super::DashMap;
use super::mapref::one::{Ref, RefMut};

/// `&map << (key, value)` is [`insert`](DashMap::insert).
impl<K: Hash + Eq, V, S: BuildHasher> Shl<(K, V)> for &DashMap<K, V, S> {
    type Output = Option<V>;

    #[inline]
    fn shl(self, entry: (K, V)) -> Option<V> {
        &self.0 << entry
    }
}

/// Forwards an operator that takes a borrowed key, and passes its result through `$wrap`.
macro_rules! forward {
    ($(#[$doc:meta])* $op:ident::$method:ident -> $output:ty $(, $wrap:ident)?) => {
        $(#[$doc])*
        impl<'a, K, V, S: BuildHasher, Q> $op<&Q> for &'a DashMap<K, V, S>
        where
            K: Borrow<Q> + Hash + Eq,
            Q: Hash + Eq + ?Sized,
        {
            type Output = $output;

            #[inline]
            fn $method(self, key: &Q) -> $output {
                $($wrap)?($op::$method(&self.0, key))
            }
        }
    };
}

forward! {
    /// `&map >> &key` is [`get`](DashMap::get), and panics if the key is absent.
    Shr::shr -> Ref<'a, K, V>, Ref
}

forward! {
    /// `&map | &key` is [`get_mut`](DashMap::get_mut), and panics if the key is absent.
    BitOr::bitor -> RefMut<'a, K, V>, RefMut
}

forward! {
    /// `&map - &key` is [`remove`](DashMap::remove).
    Sub::sub -> Option<(K, V)>
}

forward! {
    /// `&map & &key` is [`contains_key`](DashMap::contains_key).
    BitAnd::bitand -> bool
}
