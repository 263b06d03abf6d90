//! Reaching the value of a key that is already there.

use std::hash::{BuildHasher, Hash};

use dhash_core::Equivalent;
use dhash_core::bucket::{Find, Store};

use super::LockedDHashMap;
use crate::held::{Attempt, Held, Place};
use crate::lock::{Borrow, Mode, Wait};
use crate::slot::Slot;
use crate::{Ref, RefMut, TryResult};

/// Borrows the entry's key if it is equivalent to `key`.
///
/// # Safety
///
/// A guard keeps the entry for `'g`.
#[inline(always)]
unsafe fn borrow_if_equal<'g, K, V, Q>(place: Place<K, V>, key: &Q) -> Option<Borrow<'g>>
where
    Q: Equivalent<K> + ?Sized,
{
    // SAFETY: the caller's promise, and the key is read while it is borrowed.
    unsafe {
        let borrow = Slot::lock(place.value).borrow_key()?;
        key.equivalent(place.key.as_ref()).then_some(borrow)
    }
}

/// Tries to lock the entry if it has this key. `None` if it has another, or is absent.
///
/// # Safety
///
/// A guard keeps the entry now, its map outlives `'a`, and `mode` is exclusive if the result is.
#[inline(always)]
pub(super) unsafe fn attempt_if_equal<'a, K, V, Q, const EXCLUSIVE: bool>(
    place: Place<K, V>,
    key: &Q,
    mode: Mode,
) -> Option<Attempt<'a, K, V, EXCLUSIVE>>
where
    Q: Equivalent<K> + ?Sized,
{
    // SAFETY: the caller's promise.
    unsafe { Attempt::new(place, borrow_if_equal(place, key)?.try_lock(mode)) }
}

impl<K: Hash + Eq, V, B: Store<K>, S: BuildHasher> LockedDHashMap<K, V, B, S> {
    /// Locks the value of `key` for reading, once no writer holds it. The key may be a borrowed
    /// form of the key type, or anything else that is [`Equivalent`] to it and hashes alike.
    #[inline]
    pub fn get<Q>(&self, key: &Q) -> Option<Ref<'_, K, V>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        self.lock(key, Wait::Yes).try_unwrap().map(Ref)
    }

    /// Locks the value of `key` for writing, once nobody holds it.
    #[inline]
    pub fn get_mut<Q>(&self, key: &Q) -> Option<RefMut<'_, K, V>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        self.lock(key, Wait::Yes).try_unwrap().map(RefMut)
    }

    /// Like [`get`](Self::get), but never waits for a lock.
    #[inline]
    pub fn try_get<Q>(&self, key: &Q) -> TryResult<Ref<'_, K, V>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        self.lock(key, Wait::No).map(Ref)
    }

    /// Like [`get_mut`](Self::get_mut), but never waits for a lock.
    #[inline]
    pub fn try_get_mut<Q>(&self, key: &Q) -> TryResult<RefMut<'_, K, V>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        self.lock(key, Wait::No).map(RefMut)
    }

    /// If the entry is removed while this waits, the key was absent just after that.
    #[inline(always)]
    pub(super) fn lock<Q, const EXCLUSIVE: bool>(
        &self,
        key: &Q,
        wait: Wait,
    ) -> TryResult<Held<'_, K, V, V, EXCLUSIVE>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        let attempt = self.table.find(
            key,
            // SAFETY: the table calls this under a guard.
            #[inline(always)]
            |place| unsafe { attempt_if_equal(place, key, Held::<K, V, V, EXCLUSIVE>::MODE) },
        );
        attempt.map_or(TryResult::Absent, |attempt| attempt.finish(wait))
    }

    /// Whether `key` has a value. It takes no lock, so it waits for none.
    #[inline]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        // SAFETY: the table calls this under a guard.
        let is_full = |place| unsafe { borrow_if_equal(place, key) }.map(|it| it.was_full());
        self.table.find(key, |place| is_full(place)?.then_some(())).is_some()
    }

    /// Calls `look` with the entry of `key`, locked for reading, and returns its result.
    #[inline]
    pub fn view<Q, R>(&self, key: &Q, look: impl FnOnce(&K, &V) -> R) -> Option<R>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        self.get(key).map(|entry| look(entry.key(), entry.value()))
    }
}
