//! Measures every map in every workload, for the plot and the table of `docs/many-cores.md`.

use std::path::Path;

use anyhow::{Context, Result};

use crate::case::{Case, Report};
use crate::maps::{OURS, RIVALS, Subject};
use crate::work::Work;
use crate::{check, plot};

pub fn run(file: &Path) -> Result<()> {
    check::check_model()?;
    let subjects = [&OURS[..], &RIVALS].concat();
    let mut results = Vec::new();
    for &subject in &subjects {
        for work in Work::ALL {
            for cores in plot::CORES {
                let case = Case { subject, work, cores };
                let report = case.measure()?;
                eprintln!("{case:36} {:6.2} transfers for each operation", report.transfers);
                results.push((case, report));
            }
        }
    }
    print_table(&subjects, &results);
    let svg = plot::draw(&subjects, &results)?;
    std::fs::write(file, svg).with_context(|| format!("cannot write {}", file.display()))
}

/// For the most cores: transfers for each operation, and the busiest line in brackets.
fn print_table(subjects: &[Subject], results: &[(Case, Report)]) {
    println!("| Map |{}", Work::ALL.map(|work| format!(" `{}` |", work.name())).concat());
    println!("|---|{}", "--:|".repeat(Work::ALL.len()));
    for subject in subjects {
        print!("| `{}` |", subject.name);
        for (case, report) in results {
            if case.subject.name == subject.name && plot::CORES.last() == Some(&case.cores) {
                print!(" {:.2} ({:.1}) |", report.transfers, report.busiest);
            }
        }
        println!();
    }
}
