//! References to the keys of a set, each of which holds its key's lock.

/// The reference that a lookup returns.
pub mod one {
    pub use crate::set::Ref;
}

/// The reference that iterators yield.
pub mod multiple {
    use std::ops::Deref;

    /// A key from an iterator, locked for reading until this is dropped.
    pub struct RefMulti<'a, K>(pub(in crate::dashmap) crate::set::Ref<'a, K>);

    impl<K> RefMulti<'_, K> {
        /// The stored key.
        #[inline]
        pub fn key(&self) -> &K {
            &self.0
        }
    }

    impl<K> Deref for RefMulti<'_, K> {
        type Target = K;

        #[inline]
        fn deref(&self) -> &K {
            &self.0
        }
    }
}
