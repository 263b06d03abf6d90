//! The command line, and the parsers that its flags share.

use crate::results::Section;
use crate::{compare, flood, paper, progress, report, soak, torture};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, FromArgMatches, Parser, Subcommand, ValueEnum};
use std::time::Duration;

/// Benchmarks DHash. With no command, runs a short torture and a short flood.
#[derive(Debug, Parser)]
#[command(name = "dhash-bench", version)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Option<Command>,
    /// Seed of the operations and of the keys they choose
    #[arg(long, global = true, default_value_t = 1)]
    pub(crate) seed: u64,
    /// Print JSON instead of tables
    #[arg(long, global = true)]
    pub(crate) json: bool,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Run lookups, inserts and deletes under constant rebuilding, then check the contents
    Torture(torture::Args),
    /// Attack the map with colliding keys
    Flood(flood::Args),
    /// Repeat the paper's evaluation against its three baselines
    Paper(paper::Args),
    /// Compare the map with today's concurrent maps
    Compare(compare::Args),
    /// Show what each bucket's progress guarantee gives and costs
    Progress(progress::Args),
    /// Run churn, floods and rebuilds on many threads, checking contents and memory
    Soak(soak::Args),
    /// Run paper, compare, flood and progress, and write JSON, CSV, plots and a page
    Report(report::Args),
    /// Measure one map's memory in a process of its own, for `compare`
    #[command(hide = true)]
    MemoryProbe(compare::ProbeArgs),
}

impl Cli {
    /// Parses the process's arguments. A mistake gives a reason on one line.
    pub(crate) fn from_arguments() -> Result<Self, String> {
        Self::try_parse().map_err(|error| {
            if !error.use_stderr() {
                error.exit();
            }
            let message = error.to_string();
            let reason = message.lines().take_while(|line| !line.is_empty()).map(str::trim);
            reason.collect::<Vec<_>>().join(" ")
        })
    }
}

/// A command's arguments as `flags` would give them.
pub(crate) fn preset<A: Args + FromArgMatches>(flags: &str) -> anyhow::Result<A> {
    let command = A::augment_args(clap::Command::new("preset").no_binary_name(true));
    Ok(A::from_arg_matches(&command.try_get_matches_from(flags.split_whitespace())?)?)
}

/// Makes `Display` print a value as it is typed on the command line.
macro_rules! display_as_flag_value {
    ($type:ty) => {
        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let value = clap::ValueEnum::to_possible_value(self).ok_or(std::fmt::Error)?;
                f.pad(value.get_name())
            }
        }
    };
}
pub(crate) use display_as_flag_value;

pub(crate) fn section_among(sections: &[Section]) -> impl TypedValueParser<Value = Section> {
    PossibleValuesParser::new(sections.iter().filter_map(Section::to_possible_value))
        .try_map(|name| Section::from_str(&name, false))
}

pub(crate) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.trim().parse().ok().filter(|seconds| (0.001..=1e7).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected a number of seconds from 0.001 to 1e7")
}

/// A count such as `5000`, `10k` or `1.5m`, small enough that twice as many keys can be drawn.
pub(crate) fn count(text: &str) -> Result<usize, &'static str> {
    let text = text.trim().replace('_', "").to_lowercase();
    let (digits, scale) = match (text.strip_suffix('k'), text.strip_suffix('m')) {
        (Some(digits), _) => (digits, 1e3),
        (_, Some(digits)) => (digits, 1e6),
        _ => (text.as_str(), 1.0),
    };
    let count = digits.parse().ok().map(|number: f64| number * scale);
    count
        .filter(|count| (1.0..=1e9).contains(count) && (count - count.round()).abs() < 1e-6)
        .map(|count| count.round() as usize)
        .ok_or("expected a whole number from 1 to 1000m, such as 5000, 10k or 8m")
}

pub(crate) fn threads(text: &str) -> Result<usize, &'static str> {
    let threads = text.trim().parse().ok().filter(|threads| (1..=4096).contains(threads));
    threads.ok_or("expected a number of threads from 1 to 4096")
}

pub(crate) fn percent(text: &str) -> Result<u8, &'static str> {
    let percent = text.trim().trim_end_matches('%').parse().ok().filter(|&percent| percent <= 100);
    percent.ok_or("expected a whole percentage from 0 to 100")
}

pub(crate) fn load_factor(text: &str) -> Result<f64, &'static str> {
    let load = text.trim().parse().ok().filter(|load| (0.001..=1e9).contains(load));
    load.ok_or("expected a number of entries per bucket from 0.001 to 1e9")
}
