//! The map against today's concurrent maps.

mod contender;
mod growth;
mod memory;
mod steady;

pub(crate) use memory::{ProbeArgs, probe as probe_memory};

use crate::cli;
use crate::paper::with_rigs;
use crate::results::{Case, Distribution, Hasher, KeyType, MOPS, Section};
use crate::script::Mix;
use crate::session::{Session, progress_bar};
use crate::tables::{HashFunction, Table};
use crate::torture::Load;
use anyhow::Result;
use std::time::Duration;

pub(crate) const SECTIONS: &[Section] = &[
    Section::Grid,
    Section::Held,
    Section::GetMany,
    Section::Iteration,
    Section::DuringRebuild,
    Section::Fill,
    Section::WorstInsert,
    Section::Memory,
    Section::Empty,
];

pub(crate) const AT_REST: &str = "at rest";
pub(crate) const RESIZING: &str = "resizing";
pub(crate) const REHASHING: &str = "resizing and rehashing";

#[derive(Debug, clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Args {
    /// Parts to run
    #[arg(long, value_delimiter = ',', default_values_t = SECTIONS.to_vec())]
    #[arg(value_parser = cli::section_among(SECTIONS))]
    pub(crate) sections: Vec<Section>,
    /// Maps to run [default: line, the rivals and std]
    #[arg(long, value_delimiter = ',')]
    tables: Vec<Table>,
    /// Entry counts; the key space is twice as large
    #[arg(long, value_delimiter = ',', default_value = "10k,1m,8m", value_parser = cli::count)]
    sizes: Vec<usize>,
    /// Percentages of lookups; the rest are replacing inserts and removals, equally
    #[arg(long, value_delimiter = ',', default_value = "100,98,90,50", value_parser = cli::percent)]
    reads: Vec<u8>,
    /// Types of key
    #[arg(long, value_delimiter = ',', default_value = "u64,string", ignore_case = true)]
    key_types: Vec<KeyType>,
    /// How keys are chosen
    #[arg(long, value_delimiter = ',', default_value = "uniform,zipf", ignore_case = true)]
    distributions: Vec<Distribution>,
    /// Each map's own default hasher, or foldhash for all
    #[arg(long, value_delimiter = ',', default_value = "default,foldhash")]
    hashers: Vec<Hasher>,
    /// Worker threads
    #[arg(long, default_value = "2", value_parser = cli::threads)]
    threads: usize,
    /// Length of each run, after a warm-up a quarter as long
    #[arg(long, default_value = "0.1", value_parser = cli::seconds)]
    seconds: Duration,
    /// Runs of each case
    #[arg(long, default_value = "3", value_parser = cli::count)]
    repeats: usize,
}

impl Args {
    fn wants(&self, section: Section) -> bool {
        self.sections.contains(&section)
    }

    fn largest_size(&self) -> usize {
        self.sizes.iter().copied().fold(1, usize::max)
    }

    /// The size of measurements that need a big map but not the biggest.
    fn middle_size(&self) -> usize {
        self.largest_size().min(1_000_000)
    }
}

pub(crate) fn run(args: &Args, session: &mut Session) -> Result<()> {
    let defaults = [&[Table::Line], Table::RIVALS, &[Table::Rwlock, Table::Std]];
    let tables = Table::select(&args.tables, &defaults, contender::accepts)?;
    let writable: Vec<_> = tables.iter().copied().filter(|&table| table != Table::Std).collect();
    // Growth comes first, while the heap is not yet riddled with the remains of other maps.
    if args.wants(Section::WorstInsert) {
        growth::worst_insert(args, &writable, session)?;
    }
    if args.wants(Section::Fill) {
        growth::fill(args, &writable, session);
    }
    steady::run(args, &tables, session)?;
    if args.wants(Section::DuringRebuild) {
        during_rebuild(args, &tables, session)?;
    }
    if args.wants(Section::Memory) {
        memory::per_entry(args, &tables, session)?;
    }
    if args.wants(Section::Empty) {
        memory::empty(args, &tables, session)?;
    }
    Ok(())
}

/// One thread fewer works, at rest and then while that thread rebuilds without pause.
fn during_rebuild(args: &Args, tables: &[Table], session: &mut Session) -> Result<()> {
    const READS: u8 = 90;
    let ours: Vec<_> = tables.iter().copied().filter(|table| table.is_ours()).collect();
    let threads = (args.threads - 1).max(1);
    let load = Load { threads, mix: Mix::reads(READS), duration: 3 * args.seconds };
    let bar = progress_bar(Section::DuringRebuild, args.sizes.len());
    let states = [
        (AT_REST, None),
        (RESIZING, Some(HashFunction::Keep)),
        (REHASHING, Some(HashFunction::Change)),
    ];
    for &entries in &args.sizes {
        let (reads, threads) = (Some(READS), Some(threads));
        let case = Case { entries: Some(entries), reads, threads, ..Case::default() };
        with_rigs(&ours, entries, None, session, &mut |rigs, session| {
            for _ in 0..args.repeats {
                for rig in &mut *rigs {
                    for (state, rebuild) in states {
                        let mops = match rebuild {
                            Some(hash) => rig.run_whole_rebuilds(load, hash)?.0,
                            None => rig.run(load, None)?.mops,
                        };
                        let case = case.with_variant(state);
                        session.record(Section::DuringRebuild, rig.table, &case, MOPS, mops);
                    }
                }
            }
            Ok(())
        })?;
        bar.inc(1);
    }
    Ok(())
}
