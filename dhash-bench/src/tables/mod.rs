//! The tables under test, behind two traits: [`Map`] for maps that size themselves, and
//! [`Rebuildable`] for the paper's workload.

pub(crate) mod baselines;
mod ours;
pub(crate) mod rivals;

pub(crate) use ours::{Fixed, with_bucket};
pub(crate) use rivals::{Unmanaged, with_rival};

use anyhow::{Result, bail};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

/// The hasher that every table gets when they are to have the same one.
pub(crate) type Fold = foldhash::fast::RandomState;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Table {
    Line,
    Michael,
    Skiplist,
    Waitfree,
    MichaelSeize,
    MichaelEpoch,
    Xu,
    Rht,
    Split,
    Papaya,
    Dashmap,
    Scc,
    SccIndex,
    Flurry,
    Rwlock,
    Std,
}

crate::cli::display_as_flag_value!(Table);

impl Table {
    pub(crate) const BUCKETS: &[Self] =
        &[Self::Line, Self::Michael, Self::Skiplist, Self::Waitfree];
    pub(crate) const BASELINES: &[Self] = &[Self::Xu, Self::Rht, Self::Split];
    /// The rivals that were designed for concurrency.
    pub(crate) const RIVALS: &[Self] =
        &[Self::Papaya, Self::Dashmap, Self::Scc, Self::SccIndex, Self::Flurry];

    pub(crate) fn is_ours(self) -> bool {
        Self::BUCKETS.contains(&self) || matches!(self, Self::MichaelSeize | Self::MichaelEpoch)
    }

    pub(crate) fn can_rebuild(self) -> bool {
        self.is_ours() || Self::BASELINES.contains(&self)
    }

    /// About how much memory an empty bucket takes.
    pub(crate) fn bucket_bytes(self) -> usize {
        with_bucket!(self, B => size_of::<B>(), else 16)
    }

    /// The cargo feature that this table needs and this build lacks.
    fn missing_feature(self) -> Option<&'static str> {
        let (feature, enabled) = match self {
            Self::Michael | Self::MichaelSeize | Self::MichaelEpoch => {
                ("michael", cfg!(feature = "michael"))
            }
            Self::Skiplist => ("skiplist", cfg!(feature = "skiplist")),
            Self::Waitfree => ("waitfree", cfg!(feature = "waitfree")),
            Self::Split => ("urcu", cfg!(feature = "urcu")),
            _ => return None,
        };
        (!enabled).then_some(feature)
    }

    /// The tables that the user `asked` for, once each, or else those `defaults` that this build
    /// has. Refuses a table that the command has not `accepted`.
    pub(crate) fn select(
        asked: &[Self],
        defaults: &[&[Self]],
        accepted: fn(Self) -> bool,
    ) -> Result<Vec<Self>> {
        if asked.is_empty() {
            let defaults = defaults.concat().into_iter();
            return Ok(defaults.filter(|table| table.missing_feature().is_none()).collect());
        }
        let mut tables = Vec::new();
        for &table in asked {
            if !accepted(table) {
                let choices = Self::value_variants().iter().filter(|&&table| accepted(table));
                let choices: Vec<_> = choices.map(Self::to_string).collect();
                bail!("this command cannot run `{table}`; choose from {}", choices.join(", "));
            }
            match table.missing_feature() {
                Some("urcu") => bail!(
                    "`split` needs liburcu: install it (on Debian, `apt install liburcu-dev`) \
                     and build with `--features urcu`"
                ),
                Some(feature) => bail!("`{table}` needs a build with `--features {feature}`"),
                None if tables.contains(&table) => {}
                None => tables.push(table),
            }
        }
        Ok(tables)
    }
}

/// A concurrent map from `K` to `u64`. Each call takes its own guard or lock.
pub(crate) trait Map<K>: Default + Send + Sync + 'static {
    fn get(&self, key: &K) -> Option<u64>;

    /// Inserts, or replaces the value.
    fn upsert(&self, key: K, value: u64);

    /// Inserts if the key is absent, and says whether it was.
    fn try_insert(&self, key: K, value: u64) -> bool;

    fn remove(&self, key: &K) -> bool;

    fn for_each_value(&self, visit: impl FnMut(u64));

    /// Looks keys up under one guard, if the map has such a thing.
    #[inline(always)]
    fn reader(&self) -> impl Fn(&K) -> Option<u64> {
        |key| self.get(key)
    }

    /// Sums the values of `keys` in the fastest way that the map offers.
    #[inline(always)]
    fn sum_many(&self, keys: &[K]) -> u64 {
        keys.iter().filter_map(self.reader()).fold(0, u64::wrapping_add)
    }
}

/// A table whose bucket count changes only on request.
pub(crate) trait Rebuildable<K>: Send + Sync + 'static {
    /// Registers the calling thread, which must not block while it holds the result.
    fn handle(&self) -> impl Handle<K>;

    /// The bucket count, or `None` for a table that sizes itself and cannot be rebuilt.
    fn buckets(&self) -> Option<usize>;

    /// Moves to `buckets` buckets. A table that cannot change its hash function keeps it.
    fn rebuild(&self, buckets: usize, hash: HashFunction) -> Result<()>;

    /// Adds the calling thread to a rebuild under way, if the table allows it.
    fn help_rebuild(&self) {}

    /// Counts the entries by walking over them, while no other thread is at work.
    fn count(&self) -> usize;
}

/// One thread's access to a [`Rebuildable`] table.
pub(crate) trait Handle<K> {
    fn get(&mut self, key: &K) -> Option<u64>;

    /// Inserts if the key is absent, and says whether it was.
    fn insert(&mut self, key: &K, value: u64) -> bool;

    fn remove(&mut self, key: &K) -> bool;
}

impl<K: Clone, M: Map<K>> Handle<K> for &M {
    #[inline(always)]
    fn get(&mut self, key: &K) -> Option<u64> {
        M::get(self, key)
    }

    #[inline(always)]
    fn insert(&mut self, key: &K, value: u64) -> bool {
        M::try_insert(self, key.clone(), value)
    }

    #[inline(always)]
    fn remove(&mut self, key: &K) -> bool {
        M::remove(self, key)
    }
}

/// What a rebuild does with the hash function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HashFunction {
    Keep,
    Change,
}
