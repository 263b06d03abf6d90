//! Results in one shape: a row for each table, case and metric.

use crate::cli::display_as_flag_value;
use crate::environment::Environment;
use crate::tables::Table;
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Section {
    Timeline,
    Attacks,
    Grid,
    Held,
    GetMany,
    Iteration,
    DuringRebuild,
    Fill,
    WorstInsert,
    Memory,
    Empty,
    Resizing,
    RebuildTime,
    Movers,
    Steps,
    Latency,
    Buckets,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum KeyType {
    U64,
    String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Distribution {
    Uniform,
    Zipf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Hasher {
    Default,
    Foldhash,
}

display_as_flag_value!(Section);
display_as_flag_value!(KeyType);
display_as_flag_value!(Distribution);
display_as_flag_value!(Hasher);

/// The conditions of a measurement. Those that play no part in it are `None`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Case {
    pub(crate) variant: Option<String>,
    pub(crate) hasher: Option<Hasher>,
    pub(crate) key_type: Option<KeyType>,
    pub(crate) load_factor: Option<usize>,
    pub(crate) entries: Option<usize>,
    pub(crate) distribution: Option<Distribution>,
    pub(crate) reads: Option<u8>,
    pub(crate) threads: Option<usize>,
    pub(crate) interference: Option<usize>,
    pub(crate) time_ms: Option<u64>,
}

impl Case {
    /// Every condition by name, as a reader sees it.
    pub(crate) fn conditions(&self) -> [(&'static str, Option<String>); 10] {
        [
            ("case", self.variant.clone()),
            ("hasher", self.hasher.map(|hasher| hasher.to_string())),
            ("keys", self.key_type.map(|key_type| key_type.to_string())),
            ("load", self.load_factor.map(|load| load.to_string())),
            ("entries", self.entries.map(short_count)),
            ("draw", self.distribution.map(|distribution| distribution.to_string())),
            ("reads", self.reads.map(|reads| format!("{reads}%"))),
            ("threads", self.threads.map(|threads| threads.to_string())),
            ("interference", self.interference.map(|interference| interference.to_string())),
            ("ms", self.time_ms.map(|time| time.to_string())),
        ]
    }

    pub(crate) fn with_variant(&self, variant: &str) -> Self {
        Self { variant: Some(variant.into()), ..self.clone() }
    }

    pub(crate) fn is_variant(&self, variant: &str) -> bool {
        self.variant.as_deref() == Some(variant)
    }
}

/// `10k` for 10,000 and `8m` for 8,000,000, as the flags take them.
pub(crate) fn short_count(count: usize) -> String {
    match count {
        1_000_000.. if count.is_multiple_of(10_000) => format!("{}m", count as f64 / 1e6),
        1000.. if count.is_multiple_of(1000) => format!("{}k", count / 1000),
        _ => count.to_string(),
    }
}

pub(crate) const MOPS: &str = "Mop/s";
pub(crate) const MILLISECONDS: &str = "ms";
pub(crate) const NANOSECONDS: &str = "ns";
pub(crate) const BYTES: &str = "bytes";
pub(crate) const REBUILD_RATE: &str = "rebuilds/s";
pub(crate) const REHASHES: &str = "rehashes";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Row {
    pub(crate) section: Section,
    pub(crate) table: Table,
    #[serde(flatten)]
    pub(crate) case: Case,
    /// Whether more threads ran, the rebuilding one included, than the machine has cores.
    pub(crate) oversubscribed: bool,
    pub(crate) metric: String,
    pub(crate) median: f64,
    pub(crate) min: f64,
    pub(crate) max: f64,
    pub(crate) samples: Vec<f64>,
}

impl Row {
    pub(crate) fn add(&mut self, sample: f64) {
        self.samples.push(sample);
        let mut sorted = self.samples.clone();
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len() - 1;
        self.median = sorted[last / 2].midpoint(sorted[last.div_ceil(2)]);
        (self.min, self.max) = (sorted[0], sorted[last]);
    }
}

/// What `--json` prints and `report` saves.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Results<R = Row> {
    pub(crate) environment: Environment,
    pub(crate) results: Vec<R>,
}

/// A choice of rows.
#[derive(Clone, Debug)]
pub(crate) struct Rows<'a>(pub(crate) Vec<&'a Row>);

impl<'a> Rows<'a> {
    pub(crate) fn of(rows: &'a [Row], section: Section) -> Self {
        Self(rows.iter().filter(|row| row.section == section).collect())
    }

    pub(crate) fn keep(&self, wanted: impl Fn(&Row) -> bool) -> Self {
        Self(self.0.iter().copied().filter(|row| wanted(row)).collect())
    }

    pub(crate) fn metric(&self, metric: &str) -> Self {
        self.keep(|row| row.metric == metric)
    }

    pub(crate) fn table(&self, table: Table) -> Self {
        self.keep(|row| row.table == table)
    }

    /// The values of `property`, in order of first appearance.
    pub(crate) fn distinct<T: PartialEq>(&self, property: impl Fn(&'a Row) -> T) -> Vec<T> {
        let mut values = Vec::new();
        for value in self.0.iter().map(|row| property(row)) {
            if !values.contains(&value) {
                values.push(value);
            }
        }
        values
    }

    pub(crate) fn find(&self, table: Table, case: &Case) -> Option<&'a Row> {
        self.0.iter().copied().find(|row| row.table == table && row.case == *case)
    }
}

pub(crate) fn geometric_mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let logarithms: Vec<_> = values.into_iter().map(f64::ln).collect();
    (!logarithms.is_empty())
        .then(|| (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp())
}
