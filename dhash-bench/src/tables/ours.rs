//! DHash, with each bucket type.

use super::{Fold, Handle, HashFunction, Map, Rebuildable};
use crate::keys::Key;
use anyhow::Result;
use dhash_map::DHashMap;
use dhash_map::bucket::Find;
use std::hash::BuildHasher;

/// Evaluates `$body` with `$B` naming the bucket type of `$table`, or else `$other`.
macro_rules! with_bucket {
    ($table:expr, $B:ident => $body:expr, else $other:expr) => {
        match $table {
            $crate::tables::Table::Line => {
                type $B = dhash_map::line::Line;
                $body
            }
            #[cfg(feature = "michael")]
            $crate::tables::Table::Michael => {
                type $B = dhash_map::michael::Michael;
                $body
            }
            #[cfg(feature = "skiplist")]
            $crate::tables::Table::Skiplist => {
                type $B = dhash_map::skiplist::SkipList;
                $body
            }
            #[cfg(feature = "waitfree")]
            $crate::tables::Table::Waitfree => {
                type $B = dhash_map::waitfree::WaitFree;
                $body
            }
            _ => $other,
        }
    };
}
pub(crate) use with_bucket;

impl<K, B, S> Map<K> for DHashMap<K, u64, B, S>
where
    K: Key,
    B: Find<K, K>,
    S: BuildHasher + Default + Send + Sync + 'static,
{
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

    #[inline(always)]
    fn sum_many(&self, keys: &[K]) -> u64 {
        self.pin().get_many(keys).flatten().copied().fold(0, u64::wrapping_add)
    }
}

/// The map with its automatic resizing and rehashing turned off.
pub(crate) struct Fixed<K: Key, B: Find<K, K>>(DHashMap<K, u64, B, Fold>);

impl<K: Key, B: Find<K, K>> Fixed<K, B> {
    /// Has `buckets` buckets, or as many as the map itself would give `entries` entries.
    pub(crate) fn new(buckets: Option<usize>, entries: usize) -> Self {
        let builder = DHashMap::<K, u64, B>::builder().hasher(Fold::default());
        let builder = match buckets {
            Some(buckets) => builder.buckets(buckets),
            None => builder.capacity(entries),
        };
        Self(builder.auto_resize(false).auto_rehash(false).build())
    }
}

impl<K: Key, B: Find<K, K>> Rebuildable<K> for Fixed<K, B> {
    fn handle(&self) -> impl Handle<K> {
        &self.0
    }

    fn buckets(&self) -> Option<usize> {
        Some(self.0.stats().buckets)
    }

    fn rebuild(&self, buckets: usize, hash: HashFunction) -> Result<()> {
        let rebuild = self.0.rebuild().buckets(buckets);
        match hash {
            HashFunction::Keep => rebuild.run()?,
            HashFunction::Change => rebuild.hasher(Fold::default()).run()?,
        };
        Ok(())
    }

    fn help_rebuild(&self) {
        self.0.help_rebuild(usize::MAX);
    }

    fn count(&self) -> usize {
        let mut count = 0;
        self.0.for_each_value(|_| count += 1);
        count
    }
}
