//! A write lock together with its map, which lets the holder fill or remove the entry.
//!
//! The map is reached through a trait object, which keeps the bucket and the hasher out of the
//! public types. Those types are `Send` whatever the hasher is, so their removals leave it alone.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use dhash_core::locked::Remover;

use crate::count::Count;
use crate::held::{Held, SlotPtr};
use crate::slot::Slot;

/// What an entry needs from its map.
pub(crate) trait Owner<K, V> {
    fn count(&self) -> &Count;

    fn borrows_keys(&self) -> bool;

    /// Removes the entry, unlocks it and returns its key.
    ///
    /// # Safety
    ///
    /// The caller hands over the write lock of an entry of this map, which has no value or one
    /// that has been moved out.
    unsafe fn remove_node(&self, place: SlotPtr<K, V>, remover: Remover) -> K;
}

/// Removes a full entry whose value has been moved out, and returns its key.
///
/// # Safety
///
/// As for [`Owner::remove_node`].
#[inline(always)]
pub(crate) unsafe fn remove_emptied<K, V>(
    map: &(impl Owner<K, V> + ?Sized),
    place: SlotPtr<K, V>,
    remover: Remover,
) -> K {
    // The entry is gone after a panic too.
    scopeguard::defer!(map.count().remove());
    // SAFETY: the caller's promise.
    unsafe { map.remove_node(place, remover) }
}

/// Removes an entry, and returns its contents once it is unlocked.
///
/// # Safety
///
/// `held` is a whole entry of `map`.
#[inline(always)]
pub(crate) unsafe fn remove<K, V>(
    map: &(impl Owner<K, V> + ?Sized),
    held: Held<'_, K, V, V, true>,
    remover: Remover,
) -> (K, V) {
    let place = held.leak();
    // SAFETY: the caller's promise. The entry is full, and nobody reads its value again.
    unsafe {
        let value = Slot::value(place.value).read();
        (remove_emptied(map, place, remover), value)
    }
}

/// An entry's way to its map.
struct MapRef<'a, K, V>(&'a dyn Owner<K, V>);

// SAFETY: another thread may compare any key, and may move the entry's contents or drop them. It
// removes as `Remover::HasEntry`, and apart from its hasher a map is `Sync` if they are.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for MapRef<'_, K, V> {}
// SAFETY: the types that hold one do not use it through `&self`.
unsafe impl<K, V> Sync for MapRef<'_, K, V> {}

/// The write lock of a full entry.
pub(crate) struct Occupied<'a, K, V> {
    held: Held<'a, K, V, V, true>,
    map: MapRef<'a, K, V>,
}

impl<'a, K, V> Occupied<'a, K, V> {
    /// # Safety
    ///
    /// `held` is a whole entry of `map`.
    #[inline]
    pub(crate) unsafe fn new(map: &'a dyn Owner<K, V>, held: Held<'a, K, V, V, true>) -> Self {
        Self { held, map: MapRef(map) }
    }

    #[inline]
    pub(crate) fn pair(&self) -> (&K, &V) {
        self.held.pair()
    }

    #[inline]
    pub(crate) fn value_mut(&mut self) -> &mut V {
        self.held.pair_mut().1
    }

    #[inline]
    pub(crate) fn into_held(self) -> Held<'a, K, V, V, true> {
        self.held
    }

    pub(crate) fn remove(self) -> (K, V) {
        // SAFETY: the promise made to `new`.
        unsafe { remove(self.map.0, self.held, Remover::HasEntry) }
    }

    /// Stores an equal key, and returns the one that was there.
    ///
    /// # Panics
    ///
    /// If the map's buckets do not borrow keys.
    pub(crate) fn replace_key(&mut self, key: K) -> K {
        assert!(self.map.0.borrows_keys(), "such a bucket may be reading the key");
        let place = self.held.place();
        // SAFETY: the write lock is held, so whoever else reads the key has to borrow it.
        unsafe { Slot::lock(place.value).replace_key(|| place.key.replace(key)) }
    }
}

/// The lock of an entry that has no value yet. Dropping it removes the entry.
pub(crate) struct Vacant<'a, K, V> {
    place: SlotPtr<K, V>,
    map: MapRef<'a, K, V>,
    invariant: PhantomData<&'a mut (K, V)>,
}

// SAFETY: as for `MapRef`.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Vacant<'_, K, V> {}
// SAFETY: `&self` gives only `&K`.
unsafe impl<K: Sync, V: Sync> Sync for Vacant<'_, K, V> {}

impl<'a, K, V> Vacant<'a, K, V> {
    /// # Safety
    ///
    /// The caller hands over the lock of a vacant entry of `map`.
    #[inline]
    pub(crate) unsafe fn new(map: &'a dyn Owner<K, V>, place: SlotPtr<K, V>) -> Self {
        Self { place, map: MapRef(map), invariant: PhantomData }
    }

    #[inline]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the lock keeps the entry in place.
        unsafe { self.place.key.as_ref() }
    }

    /// Writes and counts the value. The caller then marks the entry as full.
    #[inline(always)]
    fn write(self, value: V) -> (SlotPtr<K, V>, MapRef<'a, K, V>) {
        let Self { place, map: MapRef(map), .. } = *ManuallyDrop::new(self);
        map.count().add();
        // SAFETY: the lock keeps everyone else out.
        unsafe { Slot::value(place.value).write(value) };
        (place, MapRef(map))
    }

    #[inline]
    pub(crate) fn fill(self, value: V) -> Occupied<'a, K, V> {
        let (place, map) = self.write(value);
        // SAFETY: the value has been written, and the lock moves into the result.
        unsafe {
            Slot::lock(place.value).fill();
            Occupied { held: Held::new(place), map }
        }
    }

    #[inline]
    pub(crate) fn fill_and_unlock(self, value: V) {
        // SAFETY: the value is written first, and this value stood for the lock.
        unsafe { Slot::lock(self.write(value).0.value).fill_and_unlock() }
    }

    pub(crate) fn into_key(self) -> K {
        // SAFETY: it is not dropped.
        unsafe { ManuallyDrop::new(self).remove() }
    }

    /// # Safety
    ///
    /// This is the last use of `self`.
    unsafe fn remove(&mut self) -> K {
        // SAFETY: this value stands for the lock.
        unsafe { self.map.0.remove_node(self.place, Remover::HasEntry) }
    }
}

impl<K, V> Drop for Vacant<'_, K, V> {
    fn drop(&mut self) {
        // SAFETY: it is being dropped.
        drop(unsafe { self.remove() });
    }
}
