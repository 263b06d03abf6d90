//! One invocation's settings, progress bar and samples.

use crate::environment::Environment;
use crate::report;
use crate::results::{Case, Results, Row, Section};
use crate::tables::Table;
use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use std::fmt::Display;
use std::io::{ErrorKind, Write};

#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) seed: u64,
    pub(crate) json: bool,
    pub(crate) environment: Environment,
    rows: Vec<Row>,
}

impl Session {
    pub(crate) fn new(seed: u64, json: bool) -> Self {
        Self { seed, json, environment: Environment::detect(seed), rows: Vec::new() }
    }

    /// Adds a sample. Those of one section, table, case and metric make one row.
    pub(crate) fn record(
        &mut self,
        section: Section,
        table: Table,
        case: &Case,
        metric: &str,
        sample: f64,
    ) {
        let is_it = |row: &Row| {
            (row.section, row.table) == (section, table)
                && row.metric == metric
                && row.case == *case
        };
        let index = self.rows.iter().rposition(is_it).unwrap_or_else(|| {
            let running = match section {
                Section::Steps => 1,
                Section::Resizing | Section::RebuildTime => case.threads.unwrap_or(1) + 1,
                _ => case.threads.unwrap_or(1),
            };
            self.rows.push(Row {
                section,
                table,
                case: case.clone(),
                oversubscribed: running > self.environment.cores,
                metric: metric.into(),
                median: sample,
                min: sample,
                max: sample,
                samples: Vec::new(),
            });
            self.rows.len() - 1
        });
        self.rows[index].add(sample);
    }

    pub(crate) fn into_results(self) -> Results {
        Results { environment: self.environment, results: self.rows }
    }

    pub(crate) fn print_results(self) -> Result<()> {
        if self.json {
            return print_json(&self.into_results());
        }
        let (sections, targets) =
            (report::sections_text(&self.rows), report::targets_text(&self.rows));
        print(&format!("{}\n\n{sections}{targets}", self.environment))
    }
}

/// A bar on standard error, drawn only on a terminal and only between timed runs.
pub(crate) fn progress_bar(label: impl Display, steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} {wide_bar} {pos}/{len} {elapsed}");
    ProgressBar::new(steps as u64)
        .with_style(style.expect("the template is valid"))
        .with_prefix(label.to_string())
        .with_finish(ProgressFinish::AndClear)
}

/// The order of a repeated comparison: every item once in each round, each round starting one
/// further on, so that drift in the machine's speed falls on all alike.
pub(crate) fn interleave(items: usize, rounds: usize) -> impl Iterator<Item = usize> {
    (0..rounds).flat_map(move |round| (0..items).map(move |item| (item + round) % items))
}

/// Prints to standard output. A reader that has gone, such as `head`, is no error.
pub(crate) fn print(text: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{}", text.trim_end()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

pub(crate) fn print_json(results: &Results<impl Serialize>) -> Result<()> {
    print(&serde_json::to_string_pretty(results)?)
}
