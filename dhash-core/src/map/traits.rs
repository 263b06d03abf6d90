//! The standard library's traits for the map.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::{DHashMap, IntoIter};
use crate::bucket::{Bucket, Find};
use crate::builder::allocated;
use crate::raw::{Drain, RawMap, Size};

impl<K: Hash + Eq, V, B: Find<K, K>, S: BuildHasher> DHashMap<K, V, B, S> {
    /// Inserts into a map that no other thread can be using.
    pub(crate) fn fill(&mut self, entries: impl Iterator<Item = (K, V)>) {
        RawMap::fill(&mut self.raw, entries);
    }

    /// Prepares for about this many inserts, without a promise to keep the room.
    pub(crate) fn expect(&self, inserts: usize) {
        // In a map that has entries, many of the keys may be there already.
        let additional = if self.is_empty() { inserts } else { inserts.div_ceil(2) };
        self.raw.guarded().pinned().expect(additional);
    }
}

impl<K, V, B: Bucket, S: Clone> DHashMap<K, V, B, S> {
    /// Makes an empty map with this one's hasher, settings and callback, and room for its entries.
    pub(crate) fn clone_empty(&self) -> Self {
        let (guarded, settings) = (self.raw.guarded(), self.raw.settings);
        let size = match settings.auto_resize {
            true => Size::Hint(self.len()),
            false => Size::Buckets(guarded.pinned().buckets()),
        };
        let (state, callback) = (guarded.pinned().hasher().clone(), self.raw.on_rebuild.clone());
        Self::from_raw(allocated(RawMap::new(size, state, settings, callback)))
    }
}

impl<K, V, B: Bucket, S: Default> Default for DHashMap<K, V, B, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

// A panic in user code leaves the map whole, so only its contents can be seen broken.
impl<K: UnwindSafe, V: UnwindSafe, B: Bucket, S: UnwindSafe> UnwindSafe for DHashMap<K, V, B, S> {}

impl<K: RefUnwindSafe, V: RefUnwindSafe, B: Bucket, S: RefUnwindSafe> RefUnwindSafe
    for DHashMap<K, V, B, S>
{
}

impl<K: fmt::Debug, V: fmt::Debug, B: Bucket, S> fmt::Debug for DHashMap<K, V, B, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.pin().fmt(f)
    }
}

/// Copies the entries that one call of [`iter`](DHashMap::iter) sees, cloning up to 32 of them
/// before it inserts them.
///
/// The copy has the same hasher, settings and rebuild callback. It draws its own secrets and counts
/// its own rebuilds. Its table is sized for its entries, or has the size of the original if
/// `auto_resize` is off.
impl<K, V, B, S> Clone for DHashMap<K, V, B, S>
where
    K: Clone + Hash + Eq,
    V: Clone,
    B: Find<K, K>,
    S: BuildHasher + Clone,
{
    fn clone(&self) -> Self {
        let mut copy = self.clone_empty();
        copy.fill(self.pin().iter().map(|(key, value)| (key.clone(), value.clone())));
        copy
    }
}

/// Compares the maps entry by entry, so the result is meaningful only if no thread is writing to
/// either.
impl<K, V, B, S> PartialEq for DHashMap<K, V, B, S>
where
    K: Hash + Eq,
    V: PartialEq,
    B: Find<K, K>,
    S: BuildHasher,
{
    fn eq(&self, other: &Self) -> bool {
        let (ours, theirs) = (self.pin(), other.pin());
        ours.len() == theirs.len() && ours.iter().all(|(key, value)| theirs.get(key) == Some(value))
    }
}

impl<K: Hash + Eq, V: Eq, B: Find<K, K>, S: BuildHasher> Eq for DHashMap<K, V, B, S> {}

/// Inserts each entry before it reads the next, and holds no guard while it waits for the source.
impl<K: Hash + Eq, V, B: Find<K, K>, S: BuildHasher> Extend<(K, V)> for &DHashMap<K, V, B, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        let entries = entries.into_iter();
        self.expect(entries.size_hint().0);
        // A guard for each entry, so that a slow or endless source holds no garbage back.
        entries.for_each(|(key, value)| _ = self.pin().insert(key, value));
    }
}

impl<'a, K, V, B, S> Extend<(&'a K, &'a V)> for &DHashMap<K, V, B, S>
where
    K: Copy + Hash + Eq,
    V: Copy,
    B: Find<K, K>,
    S: BuildHasher,
{
    fn extend<I: IntoIterator<Item = (&'a K, &'a V)>>(&mut self, entries: I) {
        self.extend(entries.into_iter().map(|(&key, &value)| (key, value)));
    }
}

/// Reads the source up to 32 entries ahead, so that their cache misses overlap. If the source
/// panics, the entries that it has already yielded are in the map.
impl<K: Hash + Eq, V, B: Find<K, K>, S: BuildHasher> Extend<(K, V)> for DHashMap<K, V, B, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        let entries = entries.into_iter();
        self.expect(entries.size_hint().0);
        self.fill(entries);
    }
}

impl<'a, K, V, B, S> Extend<(&'a K, &'a V)> for DHashMap<K, V, B, S>
where
    K: Copy + Hash + Eq,
    V: Copy,
    B: Find<K, K>,
    S: BuildHasher,
{
    fn extend<I: IntoIterator<Item = (&'a K, &'a V)>>(&mut self, entries: I) {
        self.extend(entries.into_iter().map(|(&key, &value)| (key, value)));
    }
}

/// Reads the source up to 32 entries ahead. If a key occurs more than once, its last value is kept.
impl<K, V, B, S> FromIterator<(K, V)> for DHashMap<K, V, B, S>
where
    K: Hash + Eq,
    B: Find<K, K>,
    S: BuildHasher + Default,
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let entries = entries.into_iter();
        let mut map = Self::sized(Size::Hint(entries.size_hint().0), S::default());
        map.fill(entries);
        map
    }
}

impl<K: Hash + Eq, V, B: Find<K, K>, const N: usize> From<[(K, V); N]> for DHashMap<K, V, B> {
    fn from(entries: [(K, V); N]) -> Self {
        Self::from_iter(entries)
    }
}

impl<K, V, B: Bucket, S> IntoIterator for DHashMap<K, V, B, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V, B, S>;

    fn into_iter(self) -> Self::IntoIter {
        IntoIter(Drain::new(self.raw))
    }
}
