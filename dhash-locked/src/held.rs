//! Locks that outlive the guard under which they were taken.
//!
//! A guard is tied to its thread, and holds back the freeing of memory in the whole map. A
//! reference that the user keeps needs none, because a slot whose lock is held is not unlinked
//! (see [`slot`](crate::slot)). Unlocking does need one: the lock is still touched after it lets
//! the next thread in, to wake others, and that thread may remove the entry at once. So a new
//! guard is taken just before each unlock.
//!
//! The map is reached through a trait object, which keeps the bucket and the hasher out of the
//! public types.
//!
//! # Threads
//!
//! These types are `Send` if the map is `Sync`, since taking a guard can drop the map's garbage.
//! The hasher's share of that is checked when they are made. parking_lot's raw lock may be released
//! on another thread. Its `send_guard` feature changes only a marker type, and stays off because
//! it would apply to every lock in the user's program.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use dhash_core::bucket::Bucket;
use parking_lot::RawRwLock;
use parking_lot::lock_api::{RawRwLock as _, RawRwLockDowngrade};

use crate::LockedDHashMap;
use crate::count::Count;
use crate::slot::{ReadLock, Reservation, Slot, WriteLock};

/// What a held lock needs from its map.
pub(crate) trait Unlock {
    /// # Safety
    ///
    /// The caller hands over a shared lock of a full slot of this map.
    unsafe fn unlock_shared(&self, lock: NonNull<RawRwLock>);

    /// # Safety
    ///
    /// The caller hands over the exclusive lock of a full slot of this map.
    unsafe fn unlock_exclusive(&self, lock: NonNull<RawRwLock>);
}

impl<K, V, B: Bucket, S: Send + Sync> Unlock for LockedDHashMap<K, V, B, S> {
    #[inline(always)]
    unsafe fn unlock_shared(&self, lock: NonNull<RawRwLock>) {
        let _guard = self.inner.guard();
        // SAFETY: the slot is linked until this unlocks it, and the guard keeps it after that.
        unsafe { lock.as_ref().unlock_shared() }
    }

    #[inline(always)]
    unsafe fn unlock_exclusive(&self, lock: NonNull<RawRwLock>) {
        let _guard = self.inner.guard();
        // SAFETY: as above.
        unsafe { lock.as_ref().unlock_exclusive() }
    }
}

/// What an `Entry` needs from its map.
pub(crate) trait Owner<K>: Unlock {
    fn count(&self) -> &Count;

    /// Under one guard, calls `vacate` and then unlinks the slot of `key` if it is removed.
    ///
    /// # Safety
    ///
    /// `key` is the key of a slot of this map that stays linked until `vacate` is called.
    unsafe fn vacate_and_unlink(&self, key: NonNull<K>, vacate: &mut dyn FnMut());
}

/// One lock of a full slot, shared or exclusive.
struct Hold<'a> {
    lock: NonNull<RawRwLock>,
    map: &'a dyn Unlock,
    is_exclusive: bool,
    /// The address of the whole value.
    value: usize,
}

impl Drop for Hold<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: this value stands for that lock.
        unsafe {
            match self.is_exclusive {
                true => self.map.unlock_exclusive(self.lock),
                false => self.map.unlock_shared(self.lock),
            }
        }
    }
}

/// A locked entry of a map from `K` to `V`, and a part `T` of its value.
///
/// It holds pointers, because references would have to stay valid to the end of a function that
/// drops it.
pub(crate) struct Held<'a, K, V, T: ?Sized, const EXCLUSIVE: bool> {
    key: NonNull<K>,
    part: NonNull<T>,
    hold: Hold<'a>,
    invariant: PhantomData<(&'a mut (K, V), &'a mut T)>,
}

// SAFETY: see the module's documentation. The part is shared with the receiving thread.
unsafe impl<K: Send + Sync, V: Send + Sync, T: ?Sized + Sync> Send for Held<'_, K, V, T, false> {}
// SAFETY: see the module's documentation. The part is handed to the receiving thread.
unsafe impl<K: Send + Sync, V: Send + Sync, T: ?Sized + Send> Send for Held<'_, K, V, T, true> {}
// SAFETY: `&self` gives only `&K` and `&T`.
unsafe impl<K: Sync, V, T: ?Sized + Sync, const E: bool> Sync for Held<'_, K, V, T, E> {}

impl<'a, K, V, const EXCLUSIVE: bool> Held<'a, K, V, V, EXCLUSIVE> {
    /// # Safety
    ///
    /// `key` and `slot` are a full entry of `map`, whose leaked lock the caller hands over.
    #[inline]
    unsafe fn new(map: &'a dyn Unlock, key: NonNull<K>, slot: &Slot<V>) -> Self {
        // SAFETY: it points into the slot.
        let part = unsafe { NonNull::new_unchecked(slot.value_ptr()) };
        let (lock, value) = (slot.raw_lock().into(), part.addr().get());
        let hold = Hold { lock, map, is_exclusive: EXCLUSIVE, value };
        Self { key, part, hold, invariant: PhantomData }
    }
}

impl<'a, K, V> Held<'a, K, V, V, false> {
    /// # Safety
    ///
    /// `key` and `lock` are those of one entry of `map`.
    #[inline]
    pub(crate) unsafe fn shared(map: &'a dyn Unlock, key: &K, lock: ReadLock<'_, V>) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::new(map, key.into(), lock.leak()) }
    }
}

impl<'a, K, V> Held<'a, K, V, V, true> {
    /// # Safety
    ///
    /// `key` and `lock` are those of one entry of `map`.
    #[inline]
    pub(crate) unsafe fn exclusive(map: &'a dyn Unlock, key: &K, lock: WriteLock<'_, V>) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::new(map, key.into(), lock.leak()) }
    }
}

impl<'a, K, V, T: ?Sized, const EXCLUSIVE: bool> Held<'a, K, V, T, EXCLUSIVE> {
    #[inline]
    pub(crate) fn pair(&self) -> (&K, &T) {
        // SAFETY: the lock keeps the entry alive and other writers out.
        unsafe { (self.key.as_ref(), self.part.as_ref()) }
    }

    /// `part` is borrowed from the present part, as mutably as the lock allows.
    fn with_part<U: ?Sized>(self, part: NonNull<U>) -> Held<'a, K, V, U, EXCLUSIVE> {
        Held { key: self.key, part, hold: self.hold, invariant: PhantomData }
    }
}

impl<'a, K, V, T: ?Sized> Held<'a, K, V, T, false> {
    pub(crate) fn narrow<U: ?Sized>(
        self,
        select: impl FnOnce(&T) -> Option<&U>,
    ) -> Result<Held<'a, K, V, U, false>, Self> {
        match select(self.pair().1).map(NonNull::from) {
            Some(part) => Ok(self.with_part(part)),
            None => Err(self),
        }
    }
}

impl<'a, K, V, T: ?Sized> Held<'a, K, V, T, true> {
    #[inline]
    pub(crate) fn pair_mut(&mut self) -> (&K, &mut T) {
        // SAFETY: the lock keeps the entry alive and everyone else out.
        unsafe { (self.key.as_ref(), self.part.as_mut()) }
    }

    pub(crate) fn narrow<U: ?Sized>(
        mut self,
        select: impl FnOnce(&mut T) -> Option<&mut U>,
    ) -> Result<Held<'a, K, V, U, true>, Self> {
        match select(self.pair_mut().1).map(NonNull::from) {
            Some(part) => Ok(self.with_part(part)),
            None => Err(self),
        }
    }
}

impl<'a, K, V> Held<'a, K, V, V, true> {
    pub(crate) fn downgrade(self) -> Held<'a, K, V, V, false> {
        let mut hold = self.hold;
        // A part may have been reached through a `Mutex`, behind which a reader could free it.
        if self.part.addr().get() == hold.value {
            // SAFETY: the exclusive lock is held, and the shared one that follows keeps the slot.
            unsafe { hold.lock.as_ref().downgrade() };
            hold.is_exclusive = false;
        }
        Held { key: self.key, part: self.part, hold, invariant: PhantomData }
    }
}

/// The exclusive lock behind an `Entry`: of a full slot, or else of a reserved one.
pub(crate) struct HeldEntry<'a, K, V, const FULL: bool> {
    key: NonNull<K>,
    slot: NonNull<Slot<V>>,
    map: &'a dyn Owner<K>,
    invariant: PhantomData<&'a mut (K, V)>,
}

// SAFETY: see the module's documentation.
unsafe impl<K: Send + Sync, V: Send + Sync, const F: bool> Send for HeldEntry<'_, K, V, F> {}
// SAFETY: `&self` gives only `&K` and `&V`.
unsafe impl<K: Sync, V: Sync, const F: bool> Sync for HeldEntry<'_, K, V, F> {}

impl<'a, K, V, const FULL: bool> HeldEntry<'a, K, V, FULL> {
    /// # Safety
    ///
    /// `key` and `slot` are those of one entry of `map`. The caller hands over the slot's leaked
    /// `WriteLock` if `FULL`, and its leaked `Reservation` if not.
    #[inline]
    pub(crate) unsafe fn new(map: &'a dyn Owner<K>, key: &K, slot: &Slot<V>) -> Self {
        Self { key: key.into(), slot: slot.into(), map, invariant: PhantomData }
    }

    #[inline]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the lock keeps the entry alive.
        unsafe { self.key.as_ref() }
    }

    #[inline]
    fn slot(&self) -> &Slot<V> {
        // SAFETY: the lock keeps the entry alive.
        unsafe { self.slot.as_ref() }
    }
}

impl<'a, K, V> HeldEntry<'a, K, V, false> {
    #[inline]
    pub(crate) fn fill(self, value: V) -> HeldEntry<'a, K, V, true> {
        let this = ManuallyDrop::new(self);
        // SAFETY: the reservation moves out of `this`, and the lock into the result.
        unsafe {
            let lock = Reservation::from_leaked(this.slot()).fill(this.map.count(), value);
            HeldEntry::new(this.map, this.key(), lock.leak())
        }
    }
}

impl<'a, K, V> HeldEntry<'a, K, V, true> {
    #[inline]
    pub(crate) fn value(&self) -> &V {
        // SAFETY: the slot is full and locked.
        unsafe { &*self.slot().value_ptr() }
    }

    #[inline]
    pub(crate) fn value_mut(&mut self) -> &mut V {
        // SAFETY: the slot is full, and the lock is exclusive.
        unsafe { &mut *self.slot().value_ptr() }
    }

    #[inline]
    pub(crate) fn into_held(self) -> Held<'a, K, V, V, true> {
        let this = ManuallyDrop::new(self);
        // SAFETY: the lock moves out of `this`.
        unsafe { Held::new(this.map, this.key, this.slot()) }
    }

    pub(crate) fn remove(self) -> V {
        let Self { key, slot, map, .. } = *ManuallyDrop::new(self);
        let mut value = None;
        // SAFETY: the lock keeps the slot linked until the closure, which runs once, takes it over.
        unsafe {
            map.vacate_and_unlink(key, &mut || {
                value = Some(WriteLock::from_leaked(slot.as_ref()).remove(map.count()));
            });
        }
        value.expect("the closure has run")
    }
}

impl<K, V, const FULL: bool> Drop for HeldEntry<'_, K, V, FULL> {
    #[inline]
    fn drop(&mut self) {
        let Self { key, slot, map, .. } = *self;
        // SAFETY: this value stands for the lock, which keeps the slot linked until it is released.
        unsafe {
            if FULL {
                map.unlock_exclusive(slot.as_ref().raw_lock().into());
            } else {
                map.vacate_and_unlink(key, &mut || drop(Reservation::from_leaked(slot.as_ref())));
            }
        }
    }
}
