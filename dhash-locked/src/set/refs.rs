//! A reference to one key, which holds its lock.

use std::fmt;
use std::ops::Deref;

/// A key of a set, locked for reading until this is dropped. It is formatted as the key is.
pub struct Ref<'a, K>(pub(crate) crate::Ref<'a, K, ()>);

impl<K> Ref<'_, K> {
    /// The stored key.
    #[inline]
    pub fn key(&self) -> &K {
        self.0.key()
    }
}

impl<K> Deref for Ref<'_, K> {
    type Target = K;

    #[inline]
    fn deref(&self) -> &K {
        self.key()
    }
}

impl<K: fmt::Debug> fmt::Debug for Ref<'_, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.key().fmt(f)
    }
}

impl<K: fmt::Display> fmt::Display for Ref<'_, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.key().fmt(f)
    }
}
