//! One measurement: a map, a workload and a number of cores.

use std::fmt;
use std::io::{self, Write};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::machine::{MAX_CORES, Machine};
use crate::maps::{CONTROL, OURS, RIVALS, Subject};
use crate::source;
use crate::work::Work;

const TRANSFERS: &str = " transfers for each operation";
const INVALIDATIONS: &str = " invalidations in 1,000 operations";

#[derive(Clone, Copy)]
pub struct Case {
    pub subject: Subject,
    pub work: Work,
    pub cores: u64,
}

/// What [`Case::measure_here`] printed, and the main figures in it.
pub struct Report {
    pub text: String,
    /// For each operation.
    pub transfers: f64,
    /// The busiest line's invalidations in 1,000 operations.
    pub busiest: f64,
}

impl Case {
    pub fn parse(map: &str, work: &str, cores: &str) -> Result<Self> {
        let subjects = [&OURS[..], &RIVALS, &[CONTROL]].concat();
        let in_range = cores.parse().ok().filter(|cores| (1..=MAX_CORES).contains(cores));
        Ok(Self {
            subject: choose("map", map, &subjects, |subject| subject.name)?,
            work: choose("workload", work, &Work::ALL, Work::name)?,
            cores: in_range.with_context(|| {
                format!("'{cores}' is not a number of cores from 1 to {MAX_CORES}")
            })?,
        })
    }

    /// Measures in this process, which can be done once, and prints the report.
    pub fn measure_here(self) -> Result<()> {
        let counts = (self.subject.measure)(Machine::start(self.cores), self.work);
        let operations = counts.totals.operations;
        let each = |count: u64| count as f64 / operations as f64;
        let mut out = io::stdout();
        writeln!(out, "{self}, over {operations} operations")?;
        writeln!(out, "{:.3}{TRANSFERS}", each(counts.totals.transfers))?;
        writeln!(
            out,
            "{:.2} membarrier calls in 1,000 operations",
            1e3 * each(counts.totals.barriers)
        )?;
        writeln!(out, "The busiest cache lines, and a sample of the code that writes each:")?;
        for line in &counts.busiest {
            writeln!(out, "{:.2}{INVALIDATIONS}", 1e3 * each(line.invalidations.into()))?;
            for place in source::places(&line.writers)? {
                writeln!(out, "    {place}")?;
            }
        }
        Ok(())
    }

    /// Measures in a new process.
    pub fn measure(self) -> Result<Report> {
        let output = Command::new(std::env::current_exe()?)
            .args([self.subject.name, self.work.name(), &self.cores.to_string()])
            .stderr(Stdio::inherit())
            .output()?;
        ensure!(output.status.success(), "{self} ended with {}", output.status);
        let text = String::from_utf8(output.stdout)?;
        let first = |unit: &str| {
            let figure = text.lines().find_map(|line| line.strip_suffix(unit)?.parse().ok());
            figure.with_context(|| format!("{self} printed no{unit}"))
        };
        Ok(Report { transfers: first(TRANSFERS)?, busiest: first(INVALIDATIONS)?, text })
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{} {} on {} cores", self.subject.name, self.work.name(), self.cores))
    }
}

fn choose<T: Copy>(kind: &str, word: &str, all: &[T], name: fn(T) -> &'static str) -> Result<T> {
    all.iter().copied().find(|&choice| name(choice) == word).with_context(|| {
        let names: Vec<_> = all.iter().copied().map(name).collect();
        format!("unknown {kind} '{word}': choose from {}", names.join(", "))
    })
}
