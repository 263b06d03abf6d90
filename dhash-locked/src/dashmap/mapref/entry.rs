//! One key, locked whether or not it has a value.

use super::one::RefMut;
use crate::entry::Claim;

/// A key that is locked for writing, from [`entry`](crate::dashmap::DashMap::entry).
pub enum Entry<'a, K, V> {
    /// The key has a value.
    Occupied(OccupiedEntry<'a, K, V>),
    /// The key has no value, and no other thread can give it one.
    Vacant(VacantEntry<'a, K, V>),
}

impl<'a, K, V> Entry<'a, K, V> {
    #[inline]
    pub(in crate::dashmap) fn new(claim: Claim<'a, K, V>) -> Self {
        match claim {
            Claim::Occupied(locked, key) => Self::Occupied(OccupiedEntry { locked, key }),
            Claim::Vacant(locked) => Self::Vacant(VacantEntry(locked)),
        }
    }

    /// Drops the key of an occupied entry, for the methods that end in a reference.
    #[inline]
    fn into_locked(self) -> crate::Entry<'a, K, V> {
        match self {
            Self::Occupied(entry) => crate::Entry::Occupied(entry.into_locked()),
            Self::Vacant(entry) => crate::Entry::Vacant(entry.0),
        }
    }

    /// The stored key if there is one, or else the key that was passed in.
    #[inline]
    pub fn key(&self) -> &K {
        match self {
            Self::Occupied(entry) => entry.key(),
            Self::Vacant(entry) => entry.key(),
        }
    }

    /// Unlocks the entry, and returns the key that was passed in.
    #[inline]
    pub fn into_key(self) -> K {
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
        RefMut(self.into_locked().or_default())
    }

    /// The value, which becomes `value` if there is none.
    #[inline]
    pub fn or_insert(self, value: V) -> RefMut<'a, K, V> {
        RefMut(self.into_locked().or_insert(value))
    }

    /// The value, which becomes what `make` returns if there is none.
    #[inline]
    pub fn or_insert_with(self, make: impl FnOnce() -> V) -> RefMut<'a, K, V> {
        RefMut(self.into_locked().or_insert_with(make))
    }

    /// Like [`or_insert_with`](Self::or_insert_with). If `make` fails, the key stays absent.
    #[inline]
    pub fn or_try_insert_with<E>(
        self,
        make: impl FnOnce() -> Result<V, E>,
    ) -> Result<RefMut<'a, K, V>, E> {
        self.into_locked().or_try_insert_with(make).map(RefMut)
    }

    /// Stores `value`, and drops the value that was there.
    #[inline]
    pub fn insert(self, value: V) -> RefMut<'a, K, V> {
        RefMut(self.into_locked().insert(value))
    }

    /// Like [`insert`](Self::insert), and returns an entry.
    #[inline]
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V>
    where
        K: Clone,
    {
        match self {
            Self::Vacant(entry) => entry.insert_entry(value),
            Self::Occupied(mut entry) => {
                entry.insert(value);
                entry
            }
        }
    }
}

/// A locked key that has a value, together with the equal key that was passed in.
pub struct OccupiedEntry<'a, K, V> {
    /// Comes first, so that the destructor of `key` runs after the lock is released.
    locked: crate::OccupiedEntry<'a, K, V>,
    key: K,
}

impl<'a, K, V> OccupiedEntry<'a, K, V> {
    #[inline]
    fn into_locked(self) -> crate::OccupiedEntry<'a, K, V> {
        // If this panics once the lock is on its way to the caller, the lock is leaked.
        drop(self.key);
        self.locked
    }

    /// The stored key.
    #[inline]
    pub fn key(&self) -> &K {
        self.locked.key()
    }

    /// The value.
    #[inline]
    pub fn get(&self) -> &V {
        self.locked.get()
    }

    /// The value, to change in place.
    #[inline]
    pub fn get_mut(&mut self) -> &mut V {
        self.locked.get_mut()
    }

    /// Stores `value`, and returns the value that was there.
    #[inline]
    pub fn insert(&mut self, value: V) -> V {
        self.locked.insert(value)
    }

    /// Keeps the lock as a reference to the value.
    #[inline]
    pub fn into_ref(self) -> RefMut<'a, K, V> {
        RefMut(self.into_locked().into_ref())
    }

    /// Unlocks the entry, and returns the key that was passed in.
    #[inline]
    pub fn into_key(self) -> K {
        self.key
    }

    /// Removes the entry and returns its value.
    #[inline]
    pub fn remove(self) -> V {
        self.remove_entry().1
    }

    /// Removes the entry, and returns the stored key with the value.
    #[inline]
    pub fn remove_entry(self) -> (K, V) {
        let removed = self.locked.remove_entry();
        drop(self.key);
        removed
    }

    /// Stores the key that was passed in with `value`, and returns the pair that was there.
    #[inline]
    pub fn replace_entry(mut self, value: V) -> (K, V) {
        (self.locked.replace_key(self.key), self.locked.insert(value))
    }
}

/// A locked key that has no value. Dropping this leaves the key absent.
pub struct VacantEntry<'a, K, V>(crate::VacantEntry<'a, K, V>);

impl<'a, K, V> VacantEntry<'a, K, V> {
    /// The key.
    #[inline]
    pub fn key(&self) -> &K {
        self.0.key()
    }

    /// Unlocks the entry, and returns its key.
    #[inline]
    pub fn into_key(self) -> K {
        self.0.into_key()
    }

    /// Gives the key this value.
    #[inline]
    pub fn insert(self, value: V) -> RefMut<'a, K, V> {
        RefMut(self.0.insert(value))
    }

    /// Like [`insert`](Self::insert), and returns an entry that has a clone of the key.
    #[inline]
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V>
    where
        K: Clone,
    {
        let key = self.key().clone();
        OccupiedEntry { locked: self.0.insert_entry(value), key }
    }
}
