//! One key, locked whether or not it has a value.

#![forbid(unsafe_code)]

use std::{fmt, mem};

use crate::RefMut;
use crate::map::without_key;
use crate::owned::{Occupied, Vacant};

/// An [`Entry`], with the key that was passed in if the map has not taken it.
pub(crate) enum Claim<'a, K, V> {
    Occupied(OccupiedEntry<'a, K, V>, K),
    Vacant(VacantEntry<'a, K, V>),
}

impl<'a, K, V> Claim<'a, K, V> {
    #[inline(always)]
    pub(crate) fn into_entry(self) -> Entry<'a, K, V> {
        match self {
            Self::Occupied(entry, key) => Entry::Occupied(without_key((key, entry))),
            Self::Vacant(entry) => Entry::Vacant(entry),
        }
    }
}

/// A key that is locked for writing, from [`entry`](crate::LockedDHashMap::entry).
#[derive(Debug)]
pub enum Entry<'a, K, V> {
    /// The key has a value.
    Occupied(OccupiedEntry<'a, K, V>),
    /// The key has no value, and no other thread can give it one.
    Vacant(VacantEntry<'a, K, V>),
}

impl<'a, K, V> Entry<'a, K, V> {
    /// The stored key.
    pub fn key(&self) -> &K {
        match self {
            Self::Occupied(entry) => entry.key(),
            Self::Vacant(entry) => entry.key(),
        }
    }

    /// Unlocks the entry and returns its key, which is a clone if the key stays in the map.
    pub fn into_key(self) -> K
    where
        K: Clone,
    {
        match self {
            Self::Occupied(entry) => entry.into_key(),
            Self::Vacant(entry) => entry.into_key(),
        }
    }

    /// Calls `modify` with the value, if there is one.
    #[inline]
    pub fn and_modify(mut self, modify: impl FnOnce(&mut V)) -> Self {
        if let Self::Occupied(entry) = &mut self {
            modify(entry.get_mut());
        }
        self
    }

    /// The value, which becomes `V::default()` if there is none.
    #[inline]
    pub fn or_default(self) -> RefMut<'a, K, V>
    where
        V: Default,
    {
        self.or_insert_with(V::default)
    }

    /// The value, which becomes `value` if there is none.
    #[inline]
    pub fn or_insert(self, value: V) -> RefMut<'a, K, V> {
        self.or_insert_with(|| value)
    }

    /// The value, which becomes what `make` returns if there is none.
    ///
    /// Of several threads that race to make one key, one calls its `make` and the others wait for
    /// that value. If `make` panics, the key stays absent and the next thread has its turn.
    #[inline]
    pub fn or_insert_with(self, make: impl FnOnce() -> V) -> RefMut<'a, K, V> {
        match self {
            Self::Occupied(entry) => {
                // If what it captured panics in `Drop`, a reference being returned would be leaked.
                drop(make);
                entry.into_ref()
            }
            Self::Vacant(entry) => entry.insert(make()),
        }
    }

    /// Like [`or_insert_with`](Self::or_insert_with), for a `make` that can fail.
    ///
    /// # Errors
    ///
    /// The error of `make`. The key stays absent.
    #[inline]
    pub fn or_try_insert_with<E>(
        self,
        make: impl FnOnce() -> Result<V, E>,
    ) -> Result<RefMut<'a, K, V>, E> {
        match self {
            Self::Occupied(entry) => {
                // As in `or_insert_with`.
                drop(make);
                Ok(entry.into_ref())
            }
            Self::Vacant(entry) => Ok(entry.insert(make()?)),
        }
    }

    /// Stores `value`, and drops the value that was there.
    #[inline]
    pub fn insert(self, value: V) -> RefMut<'a, K, V> {
        self.insert_entry(value).into_ref()
    }

    /// Like [`insert`](Self::insert), and returns an entry.
    #[inline]
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V> {
        match self {
            Self::Occupied(mut entry) => {
                entry.insert(value);
                entry
            }
            Self::Vacant(entry) => entry.insert_entry(value),
        }
    }
}

/// A locked key that has a value.
pub struct OccupiedEntry<'a, K, V>(pub(crate) Occupied<'a, K, V>);

impl<'a, K, V> OccupiedEntry<'a, K, V> {
    /// The stored key.
    #[inline]
    pub fn key(&self) -> &K {
        self.0.pair().0
    }

    /// The value.
    #[inline]
    pub fn get(&self) -> &V {
        self.0.pair().1
    }

    /// The value, to change in place.
    #[inline]
    pub fn get_mut(&mut self) -> &mut V {
        self.0.value_mut()
    }

    /// Stores `value`, and returns the value that was there.
    #[inline]
    pub fn insert(&mut self, value: V) -> V {
        mem::replace(self.get_mut(), value)
    }

    /// Keeps the lock as a reference to the value.
    #[inline]
    pub fn into_ref(self) -> RefMut<'a, K, V> {
        RefMut(self.0.into_held())
    }

    /// Removes the entry and returns its value.
    pub fn remove(self) -> V {
        without_key(self.remove_entry())
    }
}

impl<K, V> OccupiedEntry<'_, K, V> {
    /// Removes the entry, and returns the stored key and the value.
    pub fn remove_entry(self) -> (K, V) {
        self.0.remove()
    }

    pub(crate) fn replace_key(&mut self, key: K) -> K {
        self.0.replace_key(key)
    }
}

impl<K: Clone, V> OccupiedEntry<'_, K, V> {
    /// Unlocks the entry, and returns a clone of its key.
    pub fn into_key(self) -> K {
        self.key().clone()
    }

    /// Stores `value`, and returns a clone of the key with the value that was there.
    pub fn replace_entry(mut self, value: V) -> (K, V) {
        (self.key().clone(), self.insert(value))
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for OccupiedEntry<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OccupiedEntry").field("key", self.key()).field("value", self.get()).finish()
    }
}

/// A locked key that has no value.
///
/// Calls that would insert this key wait for it. To every other call the key is absent, and
/// dropping this leaves it so.
pub struct VacantEntry<'a, K, V>(pub(crate) Vacant<'a, K, V>);

impl<'a, K, V> VacantEntry<'a, K, V> {
    /// The key.
    #[inline]
    pub fn key(&self) -> &K {
        self.0.key()
    }

    /// Unlocks the entry, and returns the key that was passed in.
    pub fn into_key(self) -> K {
        self.0.into_key()
    }

    /// Gives the key this value.
    #[inline]
    pub fn insert(self, value: V) -> RefMut<'a, K, V> {
        self.insert_entry(value).into_ref()
    }

    /// Like [`insert`](Self::insert), and returns an entry.
    #[inline]
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V> {
        OccupiedEntry(self.0.fill(value))
    }
}

impl<K: fmt::Debug, V> fmt::Debug for VacantEntry<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("VacantEntry").field("key", self.key()).finish()
    }
}
