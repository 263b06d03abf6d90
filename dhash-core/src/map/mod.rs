//! The map and its iterators.

#![forbid(unsafe_code)]

mod conditional;
mod entries;
mod iter;
mod owned_iter;
#[cfg(feature = "rayon")]
mod parallel;
mod pinned;
mod traits;

use std::hash::{BuildHasher, Hash};

pub use iter::{GetMany, IntoIter, Iter, Keys, Values};
pub use owned_iter::{OwnedEntry, OwnedIter};
#[cfg(feature = "rayon")]
pub use parallel::ParIter;
pub use pinned::DHashMapRef;

use crate::bucket::{Bucket, Store};
use crate::builder::allocated;
use crate::memory::AlignedBox;
use crate::raw::{RawMap, Size};
use crate::{Builder, DefaultState, Guard, LocalGuard, OwnedGuard, Rebuild, RebuildError, Stats};

/// A concurrent hash map that can change its size and its hash function while in use.
///
/// `B` is the [`Bucket`] type and `S` is the [`BuildHasher`]. The `HashMap` aliases in `dhash-map`
/// choose `B` for you.
///
/// # Guards
///
/// The map returns plain references. A [`Guard`] keeps them valid even if their entry is removed.
/// The methods of this type take a guard as an argument. [`pin`](Self::pin) returns the map
/// together with a guard, and that has the same methods without the argument.
///
/// ```
/// use dhash_map::HashMap;
///
/// let map = HashMap::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| map.pin().insert("left", 1).is_none());
///     scope.spawn(|| map.pin().insert("right", 2).is_none());
/// });
/// assert_eq!(map.pin().get("left"), Some(&1));
///
/// let guard = map.guard();
/// assert_eq!(map.get("right", &guard), Some(&2));
/// ```
///
/// # Progress
///
/// Every operation on one key is linearizable, also during a rebuild. None waits for a rebuild,
/// except that in [`ResizeMode::Blocking`](crate::ResizeMode::Blocking) the write that begins a
/// resize finishes it. Every bucket in `dhash-map` is at least lock-free, as its
/// [`Bucket::PROGRESS`] states. These guarantees do not cover the allocator, the reclaimer or user
/// code.
///
/// | Methods | Progress |
/// |---|---|
/// | `get`, `get_key_value`, `contains_key`, `remove`, `remove_entry` | The bucket's |
/// | `try_insert`, `get_or_insert` and their `_with` forms | The bucket's |
/// | `insert`, `compute`, the `update` family, `remove_if`, `retain`, `clear` | At best lock-free |
/// | `reserve`, `try_reserve`, `shrink_to_fit`, `flush`, those of [`Rebuild`] | May wait |
///
/// # Which thread does the work
///
/// There is no background thread. During a rebuild, each write moves a bounded number of entries to
/// the new table, unless another thread is performing the whole rebuild, as in [`Rebuild::run`].
/// Lookups move entries only if the rebuild has stopped making progress and `auto_resize` or
/// `auto_rehash` is on. So any operation may call the `Hash` of other keys or the rebuild callback.
/// The destructors of removed keys and values may run in any operation, and whenever a guard is
/// dropped.
///
/// # Panics
///
/// Every method that takes a guard panics if the guard belongs to another map. A panic in `Hash`,
/// `Eq`, `Drop` or a closure reaches the caller. The map stays usable and keeps its other entries.
///
/// If a program contains two copies of this crate, as it may with a dynamic library, a map panics
/// when it is used by the copy that did not make it.
pub struct DHashMap<K, V, B: Bucket, S = DefaultState> {
    /// Boxed, because guards know their map by its address and its fields are padded apart.
    raw: AlignedBox<RawMap<K, V, B, S>>,
}

impl<K, V, B: Bucket> DHashMap<K, V, B> {
    /// Makes an empty map with the default hasher.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes an empty map with room for `capacity` entries. The map keeps that room until
    /// [`shrink_to_fit`](Self::shrink_to_fit) is called.
    ///
    /// # Panics
    ///
    /// Panics if a table of that size cannot be allocated.
    #[must_use]
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, DefaultState::new())
    }

    /// Returns a [`Builder`], which has the settings of a new map.
    pub fn builder() -> Builder<Self> {
        Builder::new(Size::Hint(0), DefaultState::new())
    }
}

impl<K, V, B: Bucket, S> DHashMap<K, V, B, S> {
    pub(crate) fn from_raw(raw: AlignedBox<RawMap<K, V, B, S>>) -> Self {
        Self { raw }
    }

    #[inline(always)]
    pub(crate) fn raw(&self) -> &RawMap<K, V, B, S> {
        &self.raw
    }

    pub(crate) fn raw_mut(&mut self) -> &mut RawMap<K, V, B, S> {
        &mut self.raw
    }

    #[track_caller]
    pub(crate) fn sized(size: Size, state: S) -> Self {
        Builder::<DHashMap<K, V, B>, S>::new(size, state).build()
    }

    /// Makes an empty map that hashes with `state`.
    #[must_use]
    pub fn with_hasher(state: S) -> Self {
        Self::sized(Size::Hint(0), state)
    }

    /// Does the same as [`with_capacity`](Self::with_capacity), with `state` as the hasher.
    ///
    /// # Panics
    ///
    /// Panics if a table of that size cannot be allocated.
    #[must_use]
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, state: S) -> Self {
        Self::sized(Size::Capacity(capacity), state)
    }

    /// Returns the map together with a new [`guard`](Self::guard).
    #[inline(always)]
    pub fn pin(&self) -> DHashMapRef<'_, K, V, B, S, LocalGuard<'_, B::Reclaimer>> {
        DHashMapRef::new(self, self.raw.guarded())
    }

    /// Returns the map together with a new [`owned_guard`](Self::owned_guard), so that it can be
    /// held across an `.await`.
    ///
    /// ```
    /// use dhash_map::HashMap;
    ///
    /// fn total(map: &HashMap<u32, u64>) -> impl Future<Output = u64> + Send {
    ///     async {
    ///         let mut total = 0;
    ///         for value in map.pin_owned().values() {
    ///             total += std::future::ready(value).await;
    ///         }
    ///         total
    ///     }
    /// }
    /// ```
    pub fn pin_owned(&self) -> DHashMapRef<'_, K, V, B, S, OwnedGuard<'_, B::Reclaimer>> {
        DHashMapRef::new(self, self.raw.guarded_owned())
    }

    /// Takes a guard for this thread. A guard delays the freeing of memory, and blocks nothing.
    ///
    /// Guards may be nested, but a nested guard can cost as much as an [owned](Self::owned_guard)
    /// one.
    #[inline(always)]
    pub fn guard(&self) -> LocalGuard<'_, B::Reclaimer> {
        self.raw.guard()
    }

    /// Takes a guard that is `Send` and `Sync`, at a higher cost than [`guard`](Self::guard).
    ///
    /// The keys, the values and the hasher must be `Send`, because they may be dropped on any
    /// thread that the guard is sent to.
    pub fn owned_guard(&self) -> OwnedGuard<'_, B::Reclaimer>
    where
        K: Send,
        V: Send,
        S: Send,
    {
        self.raw.owned_guard()
    }

    /// Returns the number of entries. It is exact whenever no thread is writing. Otherwise it is at
    /// least the size that the map had at one instant of the call, and at most 64 more for each
    /// thread that writes meanwhile. It reads a word or two for each thread that is busy writing.
    #[must_use]
    pub fn len(&self) -> usize {
        self.raw.len_and_sweep()
    }

    /// Returns whether [`len`](Self::len) is zero, which it never is while an entry stays in the map.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Returns the number of entries that the table holds before it grows. During a rebuild, this
    /// describes the new table.
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.raw.guarded().pinned().buckets().saturating_mul(B::TARGET_LOAD)
    }

    /// Returns the hasher that the map was given last, even if collisions have made the map change
    /// to a keyed function of its own.
    ///
    /// The reference stays valid if a rebuild replaces the hasher, because the map keeps every
    /// hasher that this method has returned until the map is dropped.
    #[must_use]
    pub fn hasher(&self) -> &S {
        self.raw.lend_hasher()
    }

    /// Returns statistics of the table. It reads every bucket, so do not call it for each
    /// operation.
    #[must_use]
    pub fn stats(&self) -> Stats {
        self.raw.guarded().pinned().stats()
    }

    /// Drops removed and replaced keys and values, whichever thread removed them.
    ///
    /// If no guard of this map is alive, it drops them all, except those that another thread is
    /// dropping at the same moment. It does not wait for guards. A guard that is alive holds back
    /// what was removed after it was taken, and can hold back the last few hundred values that
    /// each writer removed before that. A call that another thread is making counts as a guard, even
    /// `len`.
    ///
    /// If a destructor removes further entries, the same call drops those too. A call from the
    /// destructor of a removed key or value drops nothing.
    ///
    /// ```
    /// use std::sync::Arc;
    ///
    /// let (map, value) = (dhash_map::HashMap::new(), Arc::new(()));
    /// map.pin().insert(1, Arc::clone(&value));
    /// map.pin().remove(&1);
    /// map.flush();
    /// assert_eq!(Arc::strong_count(&value), 1);
    /// ```
    pub fn flush(&self) {
        self.raw.flush();
    }

    /// Returns a [`Rebuild`], with which you can change the size, the hash function or both.
    pub fn rebuild(&self) -> Rebuild<'_, K, V, B, S> {
        Rebuild::new(&self.raw)
    }
}

impl<K: Hash + Eq, V, B: Store<K>, S: BuildHasher> DHashMap<K, V, B, S> {
    /// Moves up to `max_entries` entries to the new table if a rebuild is under way, and returns
    /// whether one is still under way afterwards. Any number of threads may help at once.
    ///
    /// It never waits, so it also returns `true` if other threads have taken all the remaining
    /// work. It moves nothing if it is called from inside a rebuild.
    pub fn help_rebuild(&self, max_entries: usize) -> bool {
        self.raw.guarded().pinned().help(max_entries)
    }

    /// Makes room for `additional` more entries, as [`try_reserve`](Self::try_reserve) does.
    ///
    /// # Panics
    ///
    /// Panics if a table of that size cannot be allocated.
    #[track_caller]
    pub fn reserve(&self, additional: usize, guard: &impl Guard) {
        allocated(self.raw.pinned(guard).try_reserve(additional));
    }

    /// Makes room for `additional` more entries, in the table and for the entries themselves. The map
    /// keeps that room until [`shrink_to_fit`](Self::shrink_to_fit) is called.
    ///
    /// Some memory cannot be set aside: a bucket's own, and that of values of more than 64 bytes. For
    /// those it checks that the allocator has enough now, on the default bucket. It does not cover
    /// replacing a value, nor the room for up to 64 entries that each other writer may be holding.
    ///
    /// If the table must grow, this call blocks as [`Rebuild::run`] does. Where `run` would fail
    /// with `Busy`, the table grows later.
    ///
    /// # Errors
    ///
    /// Returns [`CapacityOverflow`](RebuildError::CapacityOverflow) or
    /// [`AllocationFailed`](RebuildError::AllocationFailed). The entries are unchanged, though the
    /// table may have grown.
    pub fn try_reserve(&self, additional: usize) -> Result<(), RebuildError> {
        self.raw.guarded().pinned().try_reserve(additional)
    }

    /// Shrinks the table to the size that its entries need, and cancels any size that was asked for
    /// before. It does not move the entries, so it does not compact their memory.
    ///
    /// This call blocks as [`Rebuild::run`] does. Where `run` would fail, the table keeps its size.
    pub fn shrink_to_fit(&self) {
        self.raw.guarded().pinned().shrink_to_fit();
    }
}
