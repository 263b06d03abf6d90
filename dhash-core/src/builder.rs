//! The builder of maps and sets.

#![forbid(unsafe_code)]

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use crate::bucket::Bucket;
use crate::policy::Settings;
use crate::raw::{Callback, RawMap, Size};
use crate::{DHashMap, DHashSet, DefaultState, RebuildError, RebuildReport, ResizeMode};

/// Configures a map or a set of type `T`. Its methods may be called in any order.
///
/// ```
/// use dhash_map::{HashMap, RebuildCause};
///
/// let map = HashMap::builder()
///     .capacity(10_000)
///     .hasher(std::hash::RandomState::new())
///     .on_rebuild(|report| {
///         if report.cause == RebuildCause::Collisions {
///             eprintln!("rehashed in {:?}", report.duration);
///         }
///     })
///     .build();
/// map.pin().insert("one", 1);
/// ```
#[must_use = "a builder does nothing until `build` is called"]
pub struct Builder<T, S = DefaultState> {
    size: Size,
    state: S,
    settings: Settings,
    on_rebuild: Option<Callback>,
    target: PhantomData<fn() -> T>,
}

impl<T, S> Builder<T, S> {
    pub(crate) fn new(size: Size, state: S) -> Self {
        Self { size, state, settings: Settings::default(), on_rebuild: None, target: PhantomData }
    }

    /// Sets the initial number of buckets, which may be any number from 1 up. This overrides an
    /// earlier [`capacity`](Self::capacity).
    ///
    /// The table does not shrink below this size by itself until `shrink_to_fit` is called.
    pub fn buckets(self, buckets: usize) -> Self {
        Self { size: Size::Buckets(buckets), ..self }
    }

    /// Makes initial room for this many entries. This overrides an earlier
    /// [`buckets`](Self::buckets).
    ///
    /// The table does not shrink below this size by itself until `shrink_to_fit` is called.
    pub fn capacity(self, entries: usize) -> Self {
        Self { size: Size::Capacity(entries), ..self }
    }

    /// Sets the hasher, which may be any [`BuildHasher`](std::hash::BuildHasher).
    pub fn hasher<H>(self, state: H) -> Builder<T, H> {
        let Self { size, settings, on_rebuild, target, .. } = self;
        Builder { size, state, settings, on_rebuild, target }
    }

    /// Sets whether the table grows and shrinks with the number of entries. The default is `true`.
    ///
    /// A table that may not grow still accepts any number of entries, but its buckets get longer.
    pub fn auto_resize(mut self, enabled: bool) -> Self {
        self.settings.auto_resize = enabled;
        self
    }

    /// Sets which thread moves the entries when the table grows or shrinks. By default, each write
    /// moves a bounded number of them.
    ///
    /// ```
    /// use dhash_map::{HashMap, ResizeMode};
    ///
    /// let map = HashMap::builder().resize_mode(ResizeMode::Blocking).build();
    /// for n in 0..1000 {
    ///     map.pin().insert(n, n);
    ///     assert!(!map.stats().rebuilding);
    /// }
    /// ```
    pub fn resize_mode(mut self, mode: ResizeMode) -> Self {
        self.settings.set_resize_mode(mode);
        self
    }

    /// Sets whether the map changes its hash function when a bucket is far longer than chance
    /// explains. This is the defence against hash flooding, and the default is `true`.
    pub fn auto_rehash(mut self, enabled: bool) -> Self {
        self.settings.auto_rehash = enabled;
        self
    }

    /// Sets whether a large map asks Linux for transparent huge pages. The default is `true`.
    ///
    /// They make lookups in a map of many megabytes faster. Turn them off if the pause of a
    /// millisecond or two at the first touch of each matters more, or if the process forks often.
    pub fn huge_pages(mut self, enabled: bool) -> Self {
        self.settings.huge_pages = enabled;
        self
    }

    /// Sets a function that is called once for each finished rebuild. It replaces any earlier one.
    ///
    /// The callback runs on the thread that finishes the rebuild, inside whichever operation that
    /// thread was doing, so keep it short. Calls for successive rebuilds may overlap. The callback
    /// may use the map, but if it asks for a rebuild it gets [`RebuildError::Busy`]. If it panics,
    /// the rebuild is still complete, and the panic reaches the caller of that operation.
    pub fn on_rebuild(self, callback: impl Fn(&RebuildReport) + Send + Sync + 'static) -> Self {
        Self { on_rebuild: Some(Arc::new(callback)), ..self }
    }

    fn into_map<K, V, B: Bucket>(self) -> Result<DHashMap<K, V, B, S>, RebuildError> {
        RawMap::new(self.size, self.state, self.settings, self.on_rebuild).map(DHashMap::from_raw)
    }
}

impl<K, V, B: Bucket, S> Builder<DHashMap<K, V, B>, S> {
    /// Makes the map.
    ///
    /// # Panics
    ///
    /// Panics if the number of buckets is zero, or if the table cannot be allocated.
    #[must_use]
    #[track_caller]
    pub fn build(self) -> DHashMap<K, V, B, S> {
        allocated(self.into_map())
    }

    /// Makes the map, or returns the reason why its table cannot be made.
    ///
    /// # Errors
    ///
    /// Returns [`ZeroBuckets`](RebuildError::ZeroBuckets),
    /// [`CapacityOverflow`](RebuildError::CapacityOverflow) or
    /// [`AllocationFailed`](RebuildError::AllocationFailed).
    pub fn try_build(self) -> Result<DHashMap<K, V, B, S>, RebuildError> {
        self.into_map()
    }
}

impl<K, B: Bucket, S> Builder<DHashSet<K, B>, S> {
    /// Makes the set.
    ///
    /// # Panics
    ///
    /// Panics if the number of buckets is zero, or if the table cannot be allocated.
    #[must_use]
    #[track_caller]
    pub fn build(self) -> DHashSet<K, B, S> {
        allocated(self.try_build())
    }

    /// Makes the set, or returns the reason why its table cannot be made.
    ///
    /// # Errors
    ///
    /// The errors are the same as for a map.
    pub fn try_build(self) -> Result<DHashSet<K, B, S>, RebuildError> {
        self.into_map().map(DHashSet::from_map)
    }
}

/// A type that is built around a [`DHashMap`], and so can share its [`Builder`].
pub trait MapWrapper: Sized {
    /// The keys of the inner map.
    type Key;
    /// The values of the inner map.
    type Value;
    /// The buckets of the inner map.
    type Bucket: Bucket;
    /// This type, with the hasher `S`.
    type WithHasher<S>;

    /// Wraps the empty map that a builder has made. It may panic if it is given any other.
    fn wrap<S>(map: DHashMap<Self::Key, Self::Value, Self::Bucket, S>) -> Self::WithHasher<S>;

    /// Begins configuring the inner map, with the defaults of [`DHashMap::builder`].
    fn builder() -> Builder<Self> {
        Builder::new(Size::Hint(0), DefaultState::new())
    }
}

impl<T: MapWrapper, S> Builder<T, S> {
    /// Makes the map and wraps it.
    ///
    /// # Panics
    ///
    /// Panics if the number of buckets is zero, or if the table cannot be allocated.
    #[must_use]
    #[track_caller]
    pub fn build(self) -> T::WithHasher<S> {
        allocated(self.into_map().map(T::wrap))
    }

    /// Makes the map and wraps it, or returns the reason why its table cannot be made.
    ///
    /// # Errors
    ///
    /// The errors are the same as for a plain map.
    pub fn try_build(self) -> Result<T::WithHasher<S>, RebuildError> {
        self.into_map().map(T::wrap)
    }
}

/// The copy shares the rebuild callback.
impl<T, S: Clone> Clone for Builder<T, S> {
    fn clone(&self) -> Self {
        Self { state: self.state.clone(), on_rebuild: self.on_rebuild.clone(), ..*self }
    }
}

impl<T, S> fmt::Debug for Builder<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("size", &self.size)
            .field("auto_resize", &self.settings.auto_resize)
            .field("auto_rehash", &self.settings.auto_rehash)
            .finish_non_exhaustive()
    }
}

/// Turns the failure to make a table into a panic at the user's call.
#[track_caller]
pub(crate) fn allocated<T>(outcome: Result<T, RebuildError>) -> T {
    match outcome {
        Ok(made) => made,
        Err(error) => panic!("cannot make a hash table of that size: {error}"),
    }
}
