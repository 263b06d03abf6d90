//! What `report` runs: each section with the flags that fit the whole into a quarter of an hour.

use crate::registry::Registry;
use crate::results::Section::{self, *};
use crate::results::TableName;
use crate::workloads::flags::preset;
use crate::workloads::session::Session;
use crate::workloads::{compare, flood, paper, progress};
use anyhow::Result;

/// One run of a command.
pub(super) struct Step {
    /// Several sections are measured together if they use the same filled maps.
    pub(super) sections: &'static [Section],
    flags: &'static str,
}

const fn step(sections: &'static [Section], flags: &'static str) -> Step {
    Step { sections, flags }
}

/// The largest maps come last, so that the heap they leave disturbs nothing.
pub(super) const STEPS: &[Step] = &[
    step(&[Timeline], "--seconds 2.4 --windows 24"),
    step(&[Attacks], "--attack-keys 200k"),
    step(&[AfterFlood], "--repeats 5"),
    step(&[EqualHashes], ""),
    step(&[Jobs], "--tables line,locked,papaya-tuned,dashmap,scc,scc-index"),
    step(&[Instructions], ""),
    step(&[Server], "--seconds 0.1"),
    step(&[Memory], "--sizes 2m"),
    step(&[Empty], "--seconds 0.04"),
    step(&[Fill], "--key-types u64"),
    step(&[OneWorker], ""),
    step(&[Resizing], "--threads 2,12,48 --seconds 0.05"),
    step(&[RebuildTime], "--sizes 10k,100k,1m"),
    step(&[Movers], "--sizes 1m --repeats 5"),
    step(&[Steps], ""),
    step(&[StepsByThreads], ""),
    step(&[Latency], "--seconds 0.1"),
    step(&[Buckets], "--seconds 0.05 --repeats 5"),
    step(&[DuringRebuild], "--sizes 10k,100k,1m --seconds 0.04 --repeats 5"),
    step(&[WorstInsert], "--sizes 4m"),
    step(&[OtherSizes], "--tables line,papaya,papaya-tuned,dashmap,scc,scc-index --seconds 0.025"),
    step(
        &[NoHugePages],
        "--tables line,papaya,papaya-tuned,dashmap,scc,scc-index --sizes 1m,4m --seconds 0.025",
    ),
    step(
        &[Grid, Held, GetMany, Iteration],
        "--tables line,papaya,papaya-tuned,dashmap,scc,scc-index,flurry,std \
         --sizes 10k,1m,4m --seconds 0.025",
    ),
];

impl Step {
    /// The step of the everyday jobs names its tables, so it has to name a caller's too.
    fn full_flags(&self, tables: &Registry) -> String {
        let runs_jobs = |name: &&TableName| tables.find(name.0).is_ok_and(|it| it.jobs.is_some());
        let added = tables.added().iter().filter(|_| self.sections == [Jobs]).filter(runs_jobs);
        added.fold(self.flags.into(), |flags, name| format!("{flags} --tables={name}"))
    }

    /// Runs those of the sections that `names` lists.
    pub(super) fn run(&self, names: &str, quick: bool, session: &mut Session) -> Result<()> {
        let full = self.full_flags(session.tables);
        let flags =
            |small: &str| format!("--sections {names} {}", if quick { small } else { &full });
        let section = &self.sections[0];
        if flood::SECTIONS.contains(section) {
            flood::run(
                &preset(&flags("--seconds 1.5 --attack-keys 100k --equal-keys 40k"))?,
                session,
            )
        } else if paper::SECTIONS.contains(section) {
            let small = "--threads 2,48 --sizes 10k,100k,400k --seconds 0.05 --repeats 2";
            paper::run(&preset(&flags(small))?, session)
        } else if compare::SECTIONS.contains(section) {
            let small = "--sizes 10k,400k --other-sizes 3k,150k --job-size 150k --server-threads 400 \
                         --seconds 0.025 --repeats 2";
            compare::run(&preset(&flags(small))?, session)
        } else {
            progress::run(
                &preset(&flags("--interleaved-threads 2,4 --seconds 0.05 --repeats 2"))?,
                session,
            )
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use clap::ValueEnum;
    use dhash_map::line::Line;

    #[test]
    fn only_the_jobs_step_names_an_added_bucket_and_only_one_that_runs_jobs() {
        let mut tables = Registry::built_in();
        tables.add_bucket::<Line>("plain");
        tables.add_bucket_with_jobs::<Line>("busy");
        for step in STEPS {
            let added = if step.sections == [Jobs] { " --tables=busy" } else { "" };
            assert_eq!(step.full_flags(&tables), format!("{}{added}", step.flags));
        }
    }

    #[test]
    fn each_section_has_one_step_whose_flags_its_command_takes() {
        for section in Section::value_variants() {
            let steps: Vec<_> =
                STEPS.iter().filter(|step| step.sections.contains(section)).collect();
            assert_eq!(steps.len(), 1, "{section}");
            let flags = format!("--sections {section} {}", steps[0].flags);
            let taken = preset::<flood::Args>(&flags).is_ok()
                || preset::<paper::Args>(&flags).is_ok()
                || preset::<compare::Args>(&flags).is_ok()
                || preset::<progress::Args>(&flags).is_ok();
            assert!(taken, "{flags}");
        }
    }
}
