//! Reading and writing entries with an explicit guard.

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::conditional::{Removal, removal};
use super::{DHashMap, Iter, Keys, Values};
use crate::bucket::{Bucket, Find, Store};
use crate::node::Entry;
use crate::{Compute, Guard, OccupiedError, Operation};

impl<K: Hash + Eq, V, B: Store<K>, S: BuildHasher> DHashMap<K, V, B, S> {
    /// Whether `key` has an entry.
    #[inline(always)]
    #[track_caller]
    pub fn contains_key<Q>(&self, key: &Q, guard: &impl Guard) -> bool
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        self.raw.pinned(guard).get(key).is_some()
    }

    /// The value of `key`, which may be a borrowed form of the key type or anything else that is
    /// [`Equivalent`] to it and hashes alike.
    ///
    /// ```
    /// let map = dhash_map::HashMap::from([("one".to_owned(), 1)]);
    /// let guard = map.guard();
    /// assert_eq!(map.get("one", &guard), Some(&1));
    /// assert_eq!(map.get("two", &guard), None);
    /// ```
    #[inline(always)]
    #[track_caller]
    pub fn get<'g, Q>(&self, key: &Q, guard: &'g impl Guard) -> Option<&'g V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        self.raw.pinned(guard).get(key).map(Entry::value)
    }

    /// The stored key that equals `key`, and its value.
    #[inline(always)]
    #[track_caller]
    pub fn get_key_value<'g, Q>(&self, key: &Q, guard: &'g impl Guard) -> Option<(&'g K, &'g V)>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        self.raw.pinned(guard).get(key).map(Entry::pair)
    }

    /// Removes the entry of `key` and returns its value, which is dropped once no guard can see
    /// it. Of several threads that remove one entry, one gets it.
    #[inline]
    #[track_caller]
    pub fn remove<'g, Q>(&self, key: &Q, guard: &'g impl Guard) -> Option<&'g V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        self.raw.pinned(guard).remove(key).map(Entry::value)
    }

    /// Like [`remove`](Self::remove), and returns the stored key too.
    #[inline]
    #[track_caller]
    pub fn remove_entry<'g, Q>(&self, key: &Q, guard: &'g impl Guard) -> Option<(&'g K, &'g V)>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        B: Find<K, Q>,
    {
        self.raw.pinned(guard).remove(key).map(Entry::pair)
    }

    /// Removes the entry of `key` if `should_remove` says so of its very value, asking again if
    /// another thread writes or moves the entry first. Returns the entry removed, if there was one.
    ///
    /// ```
    /// let map = dhash_map::HashMap::from([("stock", 3)]);
    /// let guard = map.guard();
    /// assert_eq!(map.remove_if("stock", |_, &n| n == 0, &guard), Err((&"stock", &3)));
    /// assert_eq!(map.remove_if("stock", |_, &n| n == 3, &guard), Ok(Some((&"stock", &3))));
    /// ```
    ///
    /// # Errors
    ///
    /// The entry, if `should_remove` spared it.
    #[inline]
    #[track_caller]
    pub fn remove_if<'g, Q, F>(
        &self,
        key: &Q,
        should_remove: F,
        guard: &'g impl Guard,
    ) -> Removal<'g, K, V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        F: FnMut(&K, &V) -> bool,
        B: Find<K, Q>,
    {
        removal(self.raw.pinned(guard).remove_if(key, should_remove))
    }

    /// Removes the entries for which `keep` is false, in one pass like that of
    /// [`iter`](Self::iter). Each removal is atomic, as in [`remove_if`](Self::remove_if), so
    /// `keep` may be asked again about an entry that it rejects. The pass as a whole is not atomic.
    /// It ends by moving the entries for any shrinking that it set off.
    #[track_caller]
    pub fn retain<F: FnMut(&K, &V) -> bool>(&self, keep: F, guard: &impl Guard) {
        self.raw.pinned(guard).retain(keep);
    }

    /// Removes every entry, one by one. Entries inserted meanwhile may stay.
    #[track_caller]
    pub fn clear(&self, guard: &impl Guard) {
        self.retain(|_, _| false, guard);
    }
}

impl<K: Hash + Eq, V, B: Find<K, K>, S: BuildHasher> DHashMap<K, V, B, S> {
    /// Gives `key` this value, and returns the value that it had.
    ///
    /// Replacing is atomic: no reader finds the key absent. As in the standard library's map,
    /// the stored key stays and the one passed in is dropped. Unlike
    /// [`try_insert`](Self::try_insert), this is only lock-free even on a wait-free bucket.
    ///
    /// ```
    /// let map = dhash_map::HashMap::new();
    /// let guard = map.guard();
    /// assert_eq!(map.insert(1, "old", &guard), None);
    /// assert_eq!(map.insert(1, "new", &guard), Some(&"old"));
    /// ```
    #[inline]
    #[track_caller]
    pub fn insert<'g>(&self, key: K, value: V, guard: &'g impl Guard) -> Option<&'g V> {
        self.raw.pinned(guard).insert(key, value).map(Entry::value)
    }

    /// Inserts `value` if `key` is absent, and returns it.
    ///
    /// # Errors
    ///
    /// The present value, together with `value`.
    #[inline]
    #[track_caller]
    pub fn try_insert<'g>(
        &self,
        key: K,
        value: V,
        guard: &'g impl Guard,
    ) -> Result<&'g V, OccupiedError<'g, V>> {
        self.raw.pinned(guard).try_insert(key, value)
    }

    /// Inserts what `make` returns if `key` is absent, and returns it.
    ///
    /// Racing threads may each call their `make`. One value is stored and the others dropped.
    ///
    /// # Errors
    ///
    /// The present value.
    #[inline]
    #[track_caller]
    pub fn try_insert_with<'g, F: FnOnce() -> V>(
        &self,
        key: K,
        make: F,
        guard: &'g impl Guard,
    ) -> Result<&'g V, &'g V> {
        self.raw.pinned(guard).new_or_current(key, make)
    }

    /// The value of `key`, which becomes `value` if there is none.
    #[inline]
    #[track_caller]
    pub fn get_or_insert<'g>(&self, key: K, value: V, guard: &'g impl Guard) -> &'g V {
        self.get_or_insert_with(key, || value, guard)
    }

    /// The value of `key`, which becomes what `make` returns if there is none. Racing threads
    /// may each call their `make`, and all get the one value that is stored.
    #[inline]
    #[track_caller]
    pub fn get_or_insert_with<'g, F>(&self, key: K, make: F, guard: &'g impl Guard) -> &'g V
    where
        F: FnOnce() -> V,
    {
        self.raw.pinned(guard).get_or_insert_with(key, make)
    }

    /// Atomically replaces the value of `key`, if it has one, by `update` of it, and returns the
    /// new value. `update` is called again if another thread writes or moves the entry first.
    #[inline]
    #[track_caller]
    pub fn update<'g, F>(&self, key: K, update: F, guard: &'g impl Guard) -> Option<&'g V>
    where
        F: Fn(&V) -> V,
        K: 'g,
    {
        self.raw.pinned(guard).update(key, update)
    }

    /// Like [`update`](Self::update), but inserts `value` if `key` is absent.
    ///
    /// ```
    /// let hits = dhash_map::HashMap::new();
    /// let guard = hits.guard();
    /// assert_eq!(hits.update_or_insert("/", |n| n + 1, 1, &guard), &1);
    /// assert_eq!(hits.update_or_insert("/", |n| n + 1, 1, &guard), &2);
    /// ```
    #[inline]
    #[track_caller]
    pub fn update_or_insert<'g, F>(
        &self,
        key: K,
        update: F,
        value: V,
        guard: &'g impl Guard,
    ) -> &'g V
    where
        F: Fn(&V) -> V,
        K: 'g,
    {
        self.update_or_insert_with(key, update, || value, guard)
    }

    /// Like [`update`](Self::update), but inserts what `make` returns if `key` is absent.
    #[inline]
    #[track_caller]
    pub fn update_or_insert_with<'g, U, F>(
        &self,
        key: K,
        update: U,
        make: F,
        guard: &'g impl Guard,
    ) -> &'g V
    where
        U: Fn(&V) -> V,
        F: FnOnce() -> V,
        K: 'g,
    {
        self.raw.pinned(guard).update_or_insert_with(key, update, make)
    }

    /// Shows `decide` the entry of `key`, or `None`, and atomically does what it answers.
    ///
    /// If another thread writes or moves the entry first, `decide` is asked again. It is asked
    /// about `None` at most once, and that answer is kept.
    ///
    /// ```
    /// use dhash_map::{Compute, HashMap, Operation};
    ///
    /// let release = |entry: Option<(&&str, &u32)>| match entry {
    ///     None => Operation::Abort("not held"),
    ///     Some((_, 1)) => Operation::Remove,
    ///     Some((_, holders)) => Operation::Insert(holders - 1),
    /// };
    /// let holders = HashMap::from([("file", 2)]);
    /// let guard = holders.guard();
    /// assert!(matches!(holders.compute("file", release, &guard), Compute::Updated { .. }));
    /// assert_eq!(holders.compute("file", release, &guard), Compute::Removed(&"file", &1));
    /// assert_eq!(holders.compute("file", release, &guard), Compute::Aborted("not held"));
    /// ```
    ///
    /// # Panics
    ///
    /// If `decide` answers `None` with [`Operation::Remove`].
    #[inline]
    #[track_caller]
    pub fn compute<'g, F, T>(
        &self,
        key: K,
        decide: F,
        guard: &'g impl Guard,
    ) -> Compute<'g, K, V, T>
    where
        F: FnMut(Option<(&'g K, &'g V)>) -> Operation<V, T>,
    {
        self.raw.pinned(guard).compute(key, decide)
    }
}

impl<K, V, B: Bucket, S> DHashMap<K, V, B, S> {
    /// Visits the entries, in no particular order.
    ///
    /// A key that is present throughout is seen exactly once, whatever rebuilds take place, with
    /// a value that it had during the pass. A key inserted or removed meanwhile may or may not
    /// be seen, and one that is removed and inserted again may be seen more than once. The pass
    /// ends even if rebuilds never stop, and holds none of them up.
    ///
    /// It takes time in proportion to entries plus buckets. The first rebuild that overtakes it
    /// keeps one pointer for each entry, and a pass that begins during a rebuild keeps a set of
    /// the entries that it met in the old table.
    ///
    /// ```
    /// let map = dhash_map::HashMap::from([('a', 1), ('b', 2)]);
    /// let guard = map.guard();
    /// let mut total = 0;
    /// for (_, value) in map.iter(&guard) {
    ///     map.rebuild().run()?;
    ///     total += value;
    /// }
    /// assert_eq!(total, 3);
    /// # Ok::<(), dhash_map::RebuildError>(())
    /// ```
    #[track_caller]
    pub fn iter<'g, G: Guard>(&self, guard: &'g G) -> Iter<'g, K, V, B, S> {
        Iter(self.raw.pinned(guard).walk())
    }

    /// Visits the keys, as [`iter`](Self::iter) does.
    #[track_caller]
    pub fn keys<'g, G: Guard>(&self, guard: &'g G) -> Keys<'g, K, V, B, S> {
        Keys(self.raw.pinned(guard).walk())
    }

    /// Visits the values, as [`iter`](Self::iter) does.
    #[track_caller]
    pub fn values<'g, G: Guard>(&self, guard: &'g G) -> Values<'g, K, V, B, S> {
        Values(self.raw.pinned(guard).walk())
    }
}
