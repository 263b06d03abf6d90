//! The check that CI runs: on many cores, no cache line of our maps is hot.

use std::ops::Range;

use anyhow::{Result, ensure};

use crate::case::Case;
use crate::maps::{CONTROL, OURS};
use crate::work::Work;

const CORES: u64 = 64;
/// A line is hot if it has this many invalidations in 1,000 operations.
const HOT: f64 = 10.0;
/// A tenth of the control's operations write its one line, nearly always after another core.
const CONTROL_INVALIDATIONS: Range<f64> = 90.0..105.0;

pub fn run() -> Result<()> {
    check_model()?;
    let mut hot = Vec::new();
    for subject in OURS {
        for work in [Work::Read, Work::Overwrite, Work::Churn] {
            let case = Case { subject, work, cores: CORES };
            let report = case.measure()?;
            println!(
                "{case:32} {:5.2} transfers for each operation, busiest line {:.2} in 1,000",
                report.transfers, report.busiest
            );
            if report.busiest >= HOT {
                println!("\n{}", report.text);
                hot.push(case.to_string());
            }
        }
    }
    ensure!(
        hot.is_empty(),
        "a cache line reaches {HOT} invalidations in 1,000 operations: {}",
        hot.join(", ")
    );
    println!("No cache line reaches {HOT} invalidations in 1,000 operations.");
    Ok(())
}

/// A model that saw no accesses would pass any map, so it must first find a known hot line.
pub fn check_model() -> Result<()> {
    let report = Case { subject: CONTROL, work: Work::Overwrite, cores: CORES }.measure()?;
    ensure!(
        CONTROL_INVALIDATIONS.contains(&report.busiest),
        "the model is broken, or the program is not instrumented. The control's line should have \
         about 100 invalidations in 1,000 operations:\n{}",
        report.text
    );
    Ok(())
}
