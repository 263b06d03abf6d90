//! References to the entries of a map, each of which holds its entry's lock.

/// Defines a reference to a `$target` around the locked map's `$locked`. With `mut`, it can write.
macro_rules! reference {
    ($(#[$doc:meta])* $name:ident<$($param:ident),+>($locked:ident) -> &$target:ident) => {
        $(#[$doc])*
        pub struct $name<'a, $($param),+>(pub(in crate::dashmap) crate::$locked<'a, $($param),+>);

        impl<$($param),+> $name<'_, $($param),+> {
            /// The stored key.
            #[inline]
            pub fn key(&self) -> &K {
                self.0.key()
            }

            /// The value.
            #[inline]
            pub fn value(&self) -> &$target {
                self.0.value()
            }

            /// The key and the value.
            #[inline]
            pub fn pair(&self) -> (&K, &$target) {
                self.0.pair()
            }
        }

        impl<$($param),+> std::ops::Deref for $name<'_, $($param),+> {
            type Target = $target;

            #[inline]
            fn deref(&self) -> &$target {
                &self.0
            }
        }

        /// Writes the value alone.
        #[cfg(feature = "serde")]
        impl<$($param),+> serde::Serialize for $name<'_, $($param),+>
        where
            $target: serde::Serialize,
        {
            #[inline]
            fn serialize<W: serde::Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
                self.value().serialize(serializer)
            }
        }
    };
    ($(#[$doc:meta])* $name:ident<$($param:ident),+>($locked:ident) -> &mut $target:ident) => {
        reference!($(#[$doc])* $name<$($param),+>($locked) -> &$target);

        impl<$($param),+> $name<'_, $($param),+> {
            /// The value, to change in place.
            #[inline]
            pub fn value_mut(&mut self) -> &mut $target {
                self.0.value_mut()
            }

            /// The key, and the value to change in place.
            #[inline]
            pub fn pair_mut(&mut self) -> (&K, &mut $target) {
                self.0.pair_mut()
            }
        }

        impl<$($param),+> std::ops::DerefMut for $name<'_, $($param),+> {
            #[inline]
            fn deref_mut(&mut self) -> &mut $target {
                &mut self.0
            }
        }
    };
}

pub mod entry;
pub mod multiple;
pub mod one;
