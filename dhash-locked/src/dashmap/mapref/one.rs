//! The references that lookups return.

use std::fmt;

reference! {
    /// A key and its value, locked for reading until this is dropped.
    Ref<K, V>(Ref) -> &V
}

reference! {
    /// A key and its value, locked for writing until this is dropped.
    RefMut<K, V>(RefMut) -> &mut V
}

reference! {
    /// A [`Ref`] that shows a part `T` of the value as its value.
    MappedRef<K, V, T>(MappedRef) -> &T
}

reference! {
    /// A [`RefMut`] that shows a part `T` of the value as its value.
    MappedRefMut<K, V, T>(MappedRefMut) -> &mut T
}

/// Adds what the references of iterators lack: `Debug`, and narrowing to a `$mapped`.
macro_rules! lookup_reference {
    ($name:ident<$($param:ident),+>, $target:ident, $mapped:ident $(, $borrow:tt)?) => {
        impl<'a, $($param),+> $name<'a, $($param),+> {
            /// Keeps the lock, and refers to the part of the value that `select` returns.
            #[inline]
            pub fn map<F, U>(self, select: F) -> $mapped<'a, K, V, U>
            where
                F: FnOnce(&$($borrow)? $target) -> &$($borrow)? U,
            {
                $mapped(self.0.map(select))
            }

            /// Like [`map`](Self::map), and gives this reference back if `select` returns `None`.
            #[inline]
            pub fn try_map<F, U>(self, select: F) -> Result<$mapped<'a, K, V, U>, Self>
            where
                F: FnOnce(&$($borrow)? $target) -> Option<&$($borrow)? U>,
            {
                self.0.try_map(select).map($mapped).map_err(Self)
            }
        }

        impl<$($param),+> fmt::Debug for $name<'_, $($param),+>
        where
            K: fmt::Debug,
            $target: fmt::Debug,
        {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let (key, value) = self.pair();
                f.debug_struct(stringify!($name)).field("k", key).field("v", value).finish()
            }
        }
    };
}

lookup_reference!(Ref<K, V>, V, MappedRef);
lookup_reference!(RefMut<K, V>, V, MappedRefMut, mut);
lookup_reference!(MappedRef<K, V, T>, T, MappedRef);
lookup_reference!(MappedRefMut<K, V, T>, T, MappedRefMut, mut);

impl<'a, K, V> RefMut<'a, K, V> {
    /// Lets other readers in. No writer comes between.
    #[inline]
    pub fn downgrade(self) -> Ref<'a, K, V> {
        Ref(self.0.downgrade())
    }
}

impl<K, V, T: fmt::Display> fmt::Display for MappedRef<'_, K, V, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}

impl<K, V, T: AsRef<U>, U: ?Sized> AsRef<U> for MappedRef<'_, K, V, T> {
    #[inline]
    fn as_ref(&self) -> &U {
        self.value().as_ref()
    }
}
