//! A table and its keys as one trait object. Only these loops are compiled for each table.

use super::audit::{Tally, writable};
use crate::keys::{Key, Numbered};
use crate::script::{Operation, Script};
use crate::tables::baselines::{Rht, Xu};
use crate::tables::{Fixed, Fold, Handle, HashFunction, Rebuildable, Table, Unmanaged};
use crate::tables::{with_bucket, with_rival};
use anyhow::{Result, bail};
use std::borrow::Borrow;
use std::sync::Arc;

/// The keys of a run, numbered from zero.
pub(crate) trait KeySpace: Clone + Send + Sync + 'static {
    type Key: Key;

    fn len(&self) -> u64;

    fn key(&self, number: u64) -> impl Borrow<Self::Key>;
}

/// This many scrambled integers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Integers(pub(crate) u64);

impl Integers {
    /// The key space that `entries` entries half fill.
    pub(crate) fn for_entries(entries: usize) -> Self {
        Self(2 * entries as u64)
    }
}

impl KeySpace for Integers {
    type Key = u64;

    fn len(&self) -> u64 {
        self.0
    }

    #[inline(always)]
    fn key(&self, number: u64) -> impl Borrow<u64> {
        u64::numbered(number)
    }
}

impl KeySpace for Arc<[String]> {
    type Key = String;

    fn len(&self) -> u64 {
        <[String]>::len(self) as u64
    }

    #[inline(always)]
    fn key(&self, number: u64) -> impl Borrow<String> {
        &self[number as usize]
    }
}

pub(super) trait Subject: Send + Sync {
    /// See [`Rebuildable::handle`].
    fn worker(&self) -> Box<dyn Worker + '_>;
    fn buckets(&self) -> Option<usize>;
    fn rebuild(&self, buckets: usize, hash: HashFunction) -> Result<()>;
    fn help_rebuild(&self);
    fn count(&self) -> usize;
}

pub(super) trait Worker {
    fn run(&mut self, script: &mut Script, operations: usize, tally: &mut Tally);
    fn get(&mut self, number: u64) -> Option<u64>;
    fn insert(&mut self, number: u64) -> bool;
}

/// A table, or a handle on one, with its keys.
pub(super) struct Keyed<T, S>(pub(super) T, pub(super) S);

impl<T: Rebuildable<S::Key>, S: KeySpace> Subject for Keyed<T, S> {
    fn worker(&self) -> Box<dyn Worker + '_> {
        Box::new(Keyed(self.0.handle(), self.1.clone()))
    }

    fn buckets(&self) -> Option<usize> {
        self.0.buckets()
    }

    fn rebuild(&self, buckets: usize, hash: HashFunction) -> Result<()> {
        self.0.rebuild(buckets, hash)
    }

    fn help_rebuild(&self) {
        self.0.help_rebuild();
    }

    fn count(&self) -> usize {
        self.0.count()
    }
}

impl<H: Handle<S::Key>, S: KeySpace> Worker for Keyed<H, S> {
    fn run(&mut self, script: &mut Script, operations: usize, tally: &mut Tally) {
        let Self(handle, keys) = self;
        let len = keys.len();
        for _ in 0..operations {
            let (operation, number) = script.next();
            if operation == Operation::Lookup {
                tally.looked_up(number, len, handle.get(keys.key(number).borrow()));
                continue;
            }
            let number = writable(number, len);
            let key = keys.key(number);
            if operation == Operation::Insert {
                if handle.insert(key.borrow(), number) {
                    tally.inserted(number);
                }
            } else if handle.remove(key.borrow()) {
                tally.removed(number);
            }
        }
    }

    fn get(&mut self, number: u64) -> Option<u64> {
        self.0.get(self.1.key(number).borrow())
    }

    fn insert(&mut self, number: u64) -> bool {
        self.0.insert(self.1.key(number).borrow(), number)
    }
}

/// An empty table. Without `buckets`, ours size themselves for half of the keys, and the baselines
/// get a bucket for each entry.
pub(super) fn make<S: KeySpace>(
    table: Table,
    keys: &S,
    buckets: Option<usize>,
) -> Result<Box<dyn Subject>> {
    fn boxed<S: KeySpace>(table: impl Rebuildable<S::Key>, keys: &S) -> Box<dyn Subject> {
        Box::new(Keyed(table, keys.clone()))
    }
    let entries = keys.len().div_ceil(2) as usize;
    let chains = buckets.unwrap_or(entries);
    Ok(match table {
        Table::Xu => boxed(Xu::new(chains), keys),
        Table::Rht => boxed(Rht::new(chains), keys),
        #[cfg(feature = "urcu")]
        Table::Split => boxed(crate::tables::baselines::Split::new(chains)?, keys),
        #[cfg(feature = "michael")]
        Table::MichaelSeize => {
            type B = dhash_map::michael::Michael<dhash_map::Seize>;
            boxed(Fixed::<_, B>::new(buckets, entries), keys)
        }
        #[cfg(feature = "michael")]
        Table::MichaelEpoch => {
            type B = dhash_map::michael::Michael<dhash_map::Epoch>;
            boxed(Fixed::<_, B>::new(buckets, entries), keys)
        }
        _ => with_bucket!(table, B => boxed(Fixed::<_, B>::new(buckets, entries), keys), else {
            with_rival!(table, M with Fold => boxed(Unmanaged(M::default()), keys), else {
                bail!("`{table}` cannot run this workload")
            })
        }),
    })
}
