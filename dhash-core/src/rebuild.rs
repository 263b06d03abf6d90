//! A rebuild that the user asks for.

#![forbid(unsafe_code)]

use std::fmt;
use std::hash::{BuildHasher, Hash};

use crate::bucket::{Bucket, Store};
use crate::raw::{Mode, RawMap, Request};
use crate::{RebuildError, RebuildReport, Stats};

/// A request to change the number of buckets, the hash function, or both, while other threads
/// go on using the map. [`DHashMap::rebuild`](crate::DHashMap::rebuild) and
/// [`DHashSet::rebuild`](crate::DHashSet::rebuild) make one.
///
/// With neither [`buckets`](Self::buckets) nor [`hasher`](Self::hasher), it keeps the size and
/// the hasher and draws new secrets for the mix that the map applies to every hash. That parts
/// keys which share a bucket, though not keys for which the hasher gives the same 64 bits.
///
/// Keys and values stay where they are in memory, so references stay valid. No rebuild waits
/// for a guard, not even the caller's. With a wait-free bucket, though, every way of beginning one
/// waits for a thread that has been inside one operation since before the last rebuild ended.
///
/// ```
/// use dhash_map::{DefaultState, HashMap, RebuildError};
///
/// let map = HashMap::from([(1, "one"), (2, "two")]);
/// let pinned = map.pin();
/// let one = pinned.get(&1);
///
/// let report = map.rebuild().buckets(3000).hasher(DefaultState::new()).run()?;
/// assert_eq!(report.new_buckets, 3000);
/// assert_eq!(one, Some(&"one"));
///
/// let needless = map.rebuild().when(|stats| stats.longest_bucket > 64).run();
/// assert_eq!(needless, Err(RebuildError::NotRequired));
/// # Ok::<(), RebuildError>(())
/// ```
#[must_use = "a rebuild does nothing until `run`, `try_run` or `start` is called"]
pub struct Rebuild<'a, K, V, B: Bucket, S> {
    map: &'a RawMap<K, V, B, S>,
    request: Request<'a, S>,
}

impl<'a, K, V, B: Bucket, S> Rebuild<'a, K, V, B, S> {
    pub(crate) fn new(map: &'a RawMap<K, V, B, S>) -> Self {
        Self { map, request: Request { buckets: None, hasher: None, when: None } }
    }

    /// Gives the new table exactly this many buckets, any number from 1.
    ///
    /// The table does not shrink below this by itself until `shrink_to_fit` is called. It may
    /// still grow, unless `auto_resize` is off.
    pub fn buckets(mut self, buckets: usize) -> Self {
        self.request.buckets = Some(buckets);
        self
    }

    /// Hashes with `state` from now on, even if the map had fallen back on its keyed function.
    ///
    /// To change the algorithm and not only its seed, let `S` be [`AnyState`](crate::AnyState).
    pub fn hasher(mut self, state: S) -> Self {
        self.request.hasher = Some(state);
        self
    }

    /// Rebuilds only if `condition` holds. It is asked once no other rebuild can begin, so
    /// several threads that notice one problem mend it once.
    ///
    /// Automatic rebuilds are put off while it runs, and other requests wait for it.
    pub fn when(mut self, condition: impl FnOnce(&Stats) -> bool + 'a) -> Self {
        self.request.when = Some(Box::new(condition));
        self
    }
}

impl<K: Hash + Eq, V, B: Store<K>, S: BuildHasher> Rebuild<'_, K, V, B, S> {
    /// Finishes any rebuild that is under way, then does this one, and returns when it is over.
    ///
    /// This blocks: it waits for other threads that are moving entries. It holds up none of
    /// their lookups or writes, and writers leave the work to this thread.
    ///
    /// # Errors
    ///
    /// The entries, the size and the hasher are unchanged after any of these.
    ///
    /// - [`NotRequired`](RebuildError::NotRequired) if the [`when`](Self::when) is false.
    /// - [`ZeroBuckets`](RebuildError::ZeroBuckets),
    ///   [`CapacityOverflow`](RebuildError::CapacityOverflow) or
    ///   [`AllocationFailed`](RebuildError::AllocationFailed) if the table cannot be made.
    /// - [`Busy`](RebuildError::Busy) where the thread could end up waiting for itself: in a
    ///   `when`, in the rebuild callback, in a key's `Hash` that a rebuild called and, with a
    ///   wait-free bucket, in the `Hash` or `Eq` that any operation on this map called.
    ///
    /// # Panics
    ///
    /// If a key's `Hash` does. No entry is lost, and the rebuild stays under way for others to
    /// finish.
    pub fn run(self) -> Result<RebuildReport, RebuildError> {
        self.map.guarded().pinned().run(self.request, Mode::FinishAny)
    }

    /// Like [`run`](Self::run), but gives way to a rebuild that is already under way.
    ///
    /// # Errors
    ///
    /// [`Busy`](RebuildError::Busy) if there is one, whoever began it, and those of `run`.
    pub fn try_run(self) -> Result<RebuildReport, RebuildError> {
        self.map.guarded().pinned().run(self.request, Mode::Refuse)
    }

    /// Begins the rebuild and returns. Writers then carry the work, a piece each, and
    /// [`help_rebuild`](crate::DHashMap::help_rebuild) adds to it.
    ///
    /// A rebuild that the map began by itself is finished first, which blocks as
    /// [`run`](Self::run) does.
    ///
    /// ```
    /// let map: dhash_map::HashMap<u32, u32> = (0..10_000).map(|n| (n, n)).collect();
    /// map.rebuild().buckets(5000).start()?;
    /// while map.help_rebuild(256) {}
    /// assert_eq!(map.stats().buckets, 5000);
    /// # Ok::<(), dhash_map::RebuildError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Busy`](RebuildError::Busy) if an earlier request is still under way, and those of `run`.
    pub fn start(self) -> Result<(), RebuildError> {
        self.map.guarded().pinned().start(self.request, Mode::FinishAutomatic)
    }
}

impl<K, V, B: Bucket, S> fmt::Debug for Rebuild<'_, K, V, B, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rebuild")
            .field("buckets", &self.request.buckets)
            .field("new_hasher", &self.request.hasher.is_some())
            .field("conditional", &self.request.when.is_some())
            .finish()
    }
}
