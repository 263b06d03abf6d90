//! Random scenarios under random schedules.
//!
//! `DHASH_SEEDS=5000..9000` runs other seeds than the usual ones.

use std::ops::Range;

use dhash_scenario::{Kind, Scenario, Shape};
use dhash_stepped::{LINE, MICHAEL, RECLAIMERS, SKIPLIST, Trial, WAITFREE};

use crate::trial;

fn run(kind: Kind, seeds: Range<u64>) {
    for seed in dhash_scenario::seeds_or(seeds) {
        let scenario = Scenario::random(seed, Shape { threads: 5, calls: 6 });
        Trial { seed, ..trial(kind, &scenario) }.run_randomly();
    }
}

#[test]
fn line_is_linearizable() {
    run(LINE, 0..4000);
}

#[test]
fn michael_is_linearizable() {
    run(MICHAEL, 0..4000);
}

#[test]
fn skiplist_is_linearizable() {
    run(SKIPLIST, 0..2000);
}

#[test]
fn waitfree_is_linearizable() {
    run(WAITFREE, 0..4000);
}

#[test]
fn the_other_reclaimers_are_linearizable() {
    RECLAIMERS.into_iter().for_each(|kind| run(kind, 0..1000));
}
