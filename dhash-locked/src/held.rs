//! A lock that is held, or waited for, after the guard under which its entry was found.
//!
//! Neither needs a guard or the map. Only the holder of the write lock removes an entry, so a lock
//! keeps its entry in place. A waiter keeps the entry's memory, though not its key or value.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use dhash_core::locked::EntryPtr;

use crate::TryResult;
use crate::lock::{Lock, Mode, Refusal, Wait};
use crate::slot::Slot;

/// Where an entry's key and slot are.
pub(crate) type SlotPtr<K, V> = EntryPtr<K, Slot<V>>;

/// One lock of a full entry. The lifetime keeps the map until this is dropped.
///
/// The lock may be exclusive although the type says otherwise; see [`Held::downgrade`].
struct Hold<'a, V, const EXCLUSIVE: bool>(NonNull<Slot<V>>, PhantomData<&'a Lock>);

impl<V, const EXCLUSIVE: bool> Drop for Hold<'_, V, EXCLUSIVE> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: this value stands for that lock, which keeps the slot until it is released.
        unsafe { Slot::lock(self.0).unlock(if EXCLUSIVE { Mode::Write } else { Mode::Read }) }
    }
}

/// A locked entry of a map from `K` to `V`, and a part `T` of its value.
///
/// It holds pointers, because references would have to stay valid to the end of a function that
/// drops it.
pub(crate) struct Held<'a, K, V, T: ?Sized, const EXCLUSIVE: bool> {
    key: NonNull<K>,
    part: NonNull<T>,
    hold: Hold<'a, V, EXCLUSIVE>,
    invariant: PhantomData<(&'a mut (K, V), *mut T)>,
}

// SAFETY: the key and the part are shared with the receiving thread, and any thread may unlock.
unsafe impl<K: Sync, V, T: ?Sized + Sync> Send for Held<'_, K, V, T, false> {}
// SAFETY: the part is handed to the receiving thread, which may `downgrade` and so share the value.
unsafe impl<K: Sync, V: Sync, T: ?Sized + Send> Send for Held<'_, K, V, T, true> {}
// SAFETY: `&self` gives only `&K` and `&T`.
unsafe impl<K: Sync, V, T: ?Sized + Sync, const E: bool> Sync for Held<'_, K, V, T, E> {}

impl<K, V, const EXCLUSIVE: bool> Held<'_, K, V, V, EXCLUSIVE> {
    pub(crate) const MODE: Mode = if EXCLUSIVE { Mode::Write } else { Mode::Read };

    /// # Safety
    ///
    /// The caller hands over such a lock of a full entry, whose map outlives the result.
    #[inline(always)]
    pub(crate) unsafe fn new(EntryPtr { key, value: slot }: SlotPtr<K, V>) -> Self {
        // SAFETY: the caller's promise.
        let part = unsafe { Slot::value(slot) };
        Self { key, part, hold: Hold(slot, PhantomData), invariant: PhantomData }
    }
}

impl<'a, K, V, T: ?Sized, const EXCLUSIVE: bool> Held<'a, K, V, T, EXCLUSIVE> {
    #[inline]
    pub(crate) fn pair(&self) -> (&K, &T) {
        // SAFETY: the lock keeps the entry in place and other writers out.
        unsafe { (self.key.as_ref(), self.part.as_ref()) }
    }

    #[inline]
    pub(crate) fn place(&self) -> SlotPtr<K, V> {
        EntryPtr { key: self.key, value: self.hold.0 }
    }

    /// Leaves the unlocking to the caller.
    #[inline]
    pub(crate) fn leak(self) -> SlotPtr<K, V> {
        ManuallyDrop::new(self).place()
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
        // SAFETY: the lock keeps the entry in place and everyone else out.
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
        let (part, place) = (self.part, self.leak());
        // SAFETY: the write lock is held, and the lock that follows keeps the slot.
        unsafe {
            // A part that `map` has selected may be behind a `Mutex`, where a reader could free it.
            if part != Slot::value(place.value) {
                return Held::<K, V, V, false>::new(place).with_part(part);
            }
            Slot::lock(place.value).downgrade();
            Held::new(place)
        }
    }
}

/// Keeps an entry's memory while its lock is busy.
pub(crate) struct Waiter<'a, K, V>(SlotPtr<K, V>, PhantomData<&'a Lock>);

impl<K, V> Waiter<'_, K, V> {
    /// # Safety
    ///
    /// A guard keeps the entry now, and its map outlives the result.
    #[cold]
    pub(crate) unsafe fn new(place: SlotPtr<K, V>) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Slot::lock(place.value) }.add_waiter();
        Self(place, PhantomData)
    }

    fn lock(&self) -> &Lock {
        // SAFETY: the waiter keeps the slot.
        unsafe { Slot::lock(self.0.value) }
    }

    /// Calls `look` with the key, unless that has been removed.
    pub(crate) fn with_key<T>(&self, look: impl FnOnce(&K) -> T) -> Option<T> {
        let _borrow = self.lock().borrow_key()?;
        // SAFETY: the key is borrowed.
        Some(look(unsafe { self.0.key.as_ref() }))
    }
}

impl<K, V> Drop for Waiter<'_, K, V> {
    fn drop(&mut self) {
        // SAFETY: this value stands for one waiter.
        unsafe { Slot::lock(self.0.value).remove_waiter() }
    }
}

/// How far a thread has come with an entry's lock while it had a guard.
pub(crate) enum Attempt<'a, K, V, const EXCLUSIVE: bool> {
    Taken(Held<'a, K, V, V, EXCLUSIVE>),
    Busy(Waiter<'a, K, V>),
}

impl<'a, K, V, const EXCLUSIVE: bool> Attempt<'a, K, V, EXCLUSIVE> {
    /// `None` if the entry is absent.
    ///
    /// # Safety
    ///
    /// `outcome` is that of trying to take such a lock of this entry. A guard keeps the entry now,
    /// and its map outlives the result.
    #[inline(always)]
    pub(crate) unsafe fn new(place: SlotPtr<K, V>, outcome: Result<(), Refusal>) -> Option<Self> {
        // SAFETY: the caller's promise.
        unsafe {
            match outcome {
                Ok(()) => Some(Self::Taken(Held::new(place))),
                Err(Refusal::Busy) => Some(Self::Busy(Waiter::new(place))),
                Err(Refusal::Absent) => None,
            }
        }
    }

    /// Takes the lock if that is still to do. The thread should hold no guard while it waits.
    #[inline(always)]
    pub(crate) fn finish(self, wait: Wait) -> TryResult<Held<'a, K, V, V, EXCLUSIVE>> {
        match self {
            Self::Taken(held) => TryResult::Present(held),
            Self::Busy(waiter) => waiter.acquire(wait),
        }
    }
}

impl<'a, K, V> Waiter<'a, K, V> {
    /// Waits for the lock, and also for an entry that is vacant to be filled or removed.
    #[cold]
    #[inline(never)]
    pub(crate) fn acquire<const EXCLUSIVE: bool>(
        &self,
        wait: Wait,
    ) -> TryResult<Held<'a, K, V, V, EXCLUSIVE>> {
        // `Write` and `Claim` differ only for a vacant entry, and only a claim waits for one.
        match self.lock().lock(if EXCLUSIVE { Mode::Claim } else { Mode::Read }, wait) {
            // SAFETY: the lock has just been taken, and the map outlives `'a`.
            Ok(()) => TryResult::Present(unsafe { Held::new(self.0) }),
            Err(Refusal::Busy) => TryResult::Locked,
            Err(Refusal::Absent) => TryResult::Absent,
        }
    }
}
