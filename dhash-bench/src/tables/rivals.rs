//! Today's maps, each driven through the calls that its documentation recommends for speed.

use super::{Handle, HashFunction, Map, Rebuildable};
use crate::keys::Key;
use anyhow::{Result, bail};
use std::collections::{HashMap, hash_map};
use std::hash::BuildHasher;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::RwLock;

/// Evaluates `$body` with `$M<K>` naming the rival `$table`, or else `$other`.
/// Without a hasher type each map has its own default.
macro_rules! with_rival {
    ($table:expr, $M:ident $(with $S:ty)? => $body:expr, else $other:expr) => {
        match $table {
            $crate::tables::Table::Papaya => {
                type $M<K> = papaya::HashMap<K, u64 $(, $S)?>;
                $body
            }
            $crate::tables::Table::Dashmap => {
                type $M<K> = dashmap::DashMap<K, u64 $(, $S)?>;
                $body
            }
            $crate::tables::Table::Scc => {
                type $M<K> = scc::HashMap<K, u64 $(, $S)?>;
                $body
            }
            $crate::tables::Table::SccIndex => {
                type $M<K> = scc::HashIndex<K, u64 $(, $S)?>;
                $body
            }
            $crate::tables::Table::Flurry => {
                type $M<K> = $crate::tables::rivals::Flurry<K $(, $S)?>;
                $body
            }
            $crate::tables::Table::Rwlock => {
                type $M<K> = std::sync::RwLock<std::collections::HashMap<K, u64 $(, $S)?>>;
                $body
            }
            _ => $other,
        }
    };
}
pub(crate) use with_rival;

trait State: BuildHasher + Clone + Default + Send + Sync + 'static {}

impl<S: BuildHasher + Clone + Default + Send + Sync + 'static> State for S {}

/// papaya and flurry have the same interface.
macro_rules! impl_pinned_map {
    ($map:ty) => {
        impl<K: Key, S: State> Map<K> for $map {
            #[inline(always)]
            fn get(&self, key: &K) -> Option<u64> {
                self.pin().get(key).copied()
            }

            #[inline(always)]
            fn upsert(&self, key: K, value: u64) {
                self.pin().insert(key, value);
            }

            #[inline(always)]
            fn try_insert(&self, key: K, value: u64) -> bool {
                self.pin().try_insert(key, value).is_ok()
            }

            #[inline(always)]
            fn remove(&self, key: &K) -> bool {
                self.pin().remove(key).is_some()
            }

            fn for_each_value(&self, visit: impl FnMut(u64)) {
                self.pin().values().copied().for_each(visit);
            }

            #[inline(always)]
            fn reader(&self) -> impl Fn(&K) -> Option<u64> {
                let pinned = self.pin();
                move |key| pinned.get(key).copied()
            }
        }
    };
}

impl_pinned_map!(papaya::HashMap<K, u64, S>);
impl_pinned_map!(Flurry<K, S>);

/// flurry 0.5 now and then leaves a resize unfinished, and then panics when it is dropped. That
/// should not cost a long run its results.
pub(crate) struct Flurry<K, S = flurry::DefaultHashBuilder>(
    ManuallyDrop<flurry::HashMap<K, u64, S>>,
);

impl<K, S: Default> Default for Flurry<K, S> {
    fn default() -> Self {
        Self(ManuallyDrop::default())
    }
}

impl<K, S> Flurry<K, S> {
    #[inline(always)]
    fn pin(&self) -> flurry::HashMapRef<'_, K, u64, S> {
        self.0.pin()
    }
}

impl<K, S> Drop for Flurry<K, S> {
    fn drop(&mut self) {
        // SAFETY: it is not used again.
        if catch_unwind(AssertUnwindSafe(|| unsafe { ManuallyDrop::drop(&mut self.0) })).is_err() {
            eprintln!("warning: flurry left a resize unfinished, which may have slowed it");
        }
    }
}

impl<K: Key, S: State> Map<K> for dashmap::DashMap<K, u64, S> {
    #[inline(always)]
    fn get(&self, key: &K) -> Option<u64> {
        Self::get(self, key).map(|entry| *entry)
    }

    #[inline(always)]
    fn upsert(&self, key: K, value: u64) {
        self.insert(key, value);
    }

    #[inline(always)]
    fn try_insert(&self, key: K, value: u64) -> bool {
        let dashmap::Entry::Vacant(entry) = self.entry(key) else { return false };
        entry.insert(value);
        true
    }

    #[inline(always)]
    fn remove(&self, key: &K) -> bool {
        Self::remove(self, key).is_some()
    }

    fn for_each_value(&self, visit: impl FnMut(u64)) {
        self.iter().map(|entry| *entry).for_each(visit);
    }
}

impl<K: Key, S: State> Map<K> for scc::HashMap<K, u64, S> {
    #[inline(always)]
    fn get(&self, key: &K) -> Option<u64> {
        self.read_sync(key, |_, value| *value)
    }

    #[inline(always)]
    fn upsert(&self, key: K, value: u64) {
        self.upsert_sync(key, value);
    }

    #[inline(always)]
    fn try_insert(&self, key: K, value: u64) -> bool {
        self.insert_sync(key, value).is_ok()
    }

    #[inline(always)]
    fn remove(&self, key: &K) -> bool {
        self.remove_sync(key).is_some()
    }

    fn for_each_value(&self, mut visit: impl FnMut(u64)) {
        self.iter_sync(|_, value| {
            visit(*value);
            true
        });
    }
}

impl<K: Key, S: State> Map<K> for scc::HashIndex<K, u64, S> {
    #[inline(always)]
    fn get(&self, key: &K) -> Option<u64> {
        self.peek_with(key, |_, value| *value)
    }

    #[inline(always)]
    fn upsert(&self, key: K, value: u64) {
        match self.entry_sync(key) {
            scc::hash_index::Entry::Occupied(mut entry) => entry.update(value),
            scc::hash_index::Entry::Vacant(entry) => drop(entry.insert_entry(value)),
        }
    }

    #[inline(always)]
    fn try_insert(&self, key: K, value: u64) -> bool {
        self.insert_sync(key, value).is_ok()
    }

    #[inline(always)]
    fn remove(&self, key: &K) -> bool {
        self.remove_sync(key)
    }

    fn for_each_value(&self, visit: impl FnMut(u64)) {
        self.iter(&scc::Guard::new()).map(|(_, value)| *value).for_each(visit);
    }

    #[inline(always)]
    fn reader(&self) -> impl Fn(&K) -> Option<u64> {
        let guard = scc::Guard::new();
        move |key| self.peek(key, &guard).copied()
    }
}

const UNPOISONED: &str = "no benchmark operation panics";

impl<K: Key, S: State> Map<K> for RwLock<HashMap<K, u64, S>> {
    #[inline(always)]
    fn get(&self, key: &K) -> Option<u64> {
        self.read().expect(UNPOISONED).get(key).copied()
    }

    #[inline(always)]
    fn upsert(&self, key: K, value: u64) {
        self.write().expect(UNPOISONED).insert(key, value);
    }

    #[inline(always)]
    fn try_insert(&self, key: K, value: u64) -> bool {
        let mut map = self.write().expect(UNPOISONED);
        let hash_map::Entry::Vacant(entry) = map.entry(key) else { return false };
        entry.insert(value);
        true
    }

    #[inline(always)]
    fn remove(&self, key: &K) -> bool {
        self.write().expect(UNPOISONED).remove(key).is_some()
    }

    fn for_each_value(&self, visit: impl FnMut(u64)) {
        self.read().expect(UNPOISONED).values().copied().for_each(visit);
    }

    #[inline(always)]
    fn reader(&self) -> impl Fn(&K) -> Option<u64> {
        let map = self.read().expect(UNPOISONED);
        move |key| map.get(key).copied()
    }
}

/// A rival in the paper's workload: it sizes itself and is never rebuilt.
pub(crate) struct Unmanaged<M>(pub(crate) M);

impl<K: Key, M: Map<K>> Rebuildable<K> for Unmanaged<M> {
    fn handle(&self) -> impl Handle<K> {
        &self.0
    }

    fn buckets(&self) -> Option<usize> {
        None
    }

    fn rebuild(&self, _buckets: usize, _hash: HashFunction) -> Result<()> {
        bail!("this map cannot be rebuilt on request")
    }

    fn count(&self) -> usize {
        let mut count = 0;
        self.0.for_each_value(|_| count += 1);
        count
    }
}
