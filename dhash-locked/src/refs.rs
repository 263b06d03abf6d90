//! References to one entry, each of which holds its lock.

#![forbid(unsafe_code)]

use std::fmt;
use std::ops::{Deref, DerefMut};

use crate::held::Held;

/// A key and its value, locked for reading until this is dropped.
///
/// It makes writers of this key wait, and nobody else. It holds no other memory back, and may be
/// sent to another thread. `T` is the part of the value that [`map`](Self::map) has selected.
pub struct Ref<'a, K, V, T: ?Sized = V>(pub(crate) Held<'a, K, V, T, false>);

/// A key and its value, locked for writing until this is dropped.
///
/// It makes readers and writers of this key wait, and is otherwise like a [`Ref`].
pub struct RefMut<'a, K, V, T: ?Sized = V>(pub(crate) Held<'a, K, V, T, true>);

/// dashmap's name for a [`Ref`] to a part of a value.
pub type MappedRef<'a, K, V, T> = Ref<'a, K, V, T>;

/// dashmap's name for a [`RefMut`] to a part of a value.
pub type MappedRefMut<'a, K, V, T> = RefMut<'a, K, V, T>;

/// dashmap's name for a [`Ref`] that an iterator yields.
pub type RefMulti<'a, K, V> = Ref<'a, K, V>;

/// dashmap's name for a [`RefMut`] that an iterator yields.
pub type RefMutMulti<'a, K, V> = RefMut<'a, K, V>;

/// Defines what both kinds of reference do. `$borrow` is `mut` or nothing.
macro_rules! reference {
    ($name:ident $(, $borrow:tt)?) => {
        impl<'a, K, V, T: ?Sized> $name<'a, K, V, T> {
            /// The stored key.
            #[inline]
            pub fn key(&self) -> &K {
                self.pair().0
            }

            /// The value.
            #[inline]
            pub fn value(&self) -> &T {
                self.pair().1
            }

            /// The key and the value.
            #[inline]
            pub fn pair(&self) -> (&K, &T) {
                self.0.pair()
            }

            /// Keeps the lock, and refers to the part of the value that `select` returns.
            pub fn map<F, U: ?Sized>(self, select: F) -> $name<'a, K, V, U>
            where
                F: FnOnce(&$($borrow)? T) -> &$($borrow)? U,
            {
                self.try_map(|value| Some(select(value))).unwrap_or_else(|_| unreachable!())
            }

            /// Like [`map`](Self::map), for a part that may be missing.
            ///
            /// # Errors
            ///
            /// This reference, if `select` returns `None`.
            pub fn try_map<F, U: ?Sized>(self, select: F) -> Result<$name<'a, K, V, U>, Self>
            where
                F: FnOnce(&$($borrow)? T) -> Option<&$($borrow)? U>,
            {
                self.0.narrow(select).map($name).map_err($name)
            }
        }

        impl<K, V, T: ?Sized> Deref for $name<'_, K, V, T> {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                self.value()
            }
        }

        impl<K: fmt::Debug, V, T: ?Sized + fmt::Debug> fmt::Debug for $name<'_, K, V, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let (key, value) = self.pair();
                f.debug_struct(stringify!($name)).field("key", key).field("value", &value).finish()
            }
        }

        impl<K, V, T: ?Sized + fmt::Display> fmt::Display for $name<'_, K, V, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.value().fmt(f)
            }
        }
    };
}

reference!(Ref);
reference!(RefMut, mut);

impl<K, V, T: ?Sized> RefMut<'_, K, V, T> {
    /// The value, to change in place.
    #[inline]
    pub fn value_mut(&mut self) -> &mut T {
        self.pair_mut().1
    }

    /// The key, and the value to change in place.
    #[inline]
    pub fn pair_mut(&mut self) -> (&K, &mut T) {
        self.0.pair_mut()
    }
}

impl<'a, K, V> RefMut<'a, K, V> {
    /// Lets other readers in. No writer comes between.
    ///
    /// If [`map`](Self::map) has selected a part of the value, the entry stays locked for writing
    /// until the result is dropped. A reader could otherwise free that part, as it can when the
    /// part is inside a `Mutex`.
    pub fn downgrade(self) -> Ref<'a, K, V> {
        Ref(self.0.downgrade())
    }
}

impl<K, V, T: ?Sized> DerefMut for RefMut<'_, K, V, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        self.value_mut()
    }
}
