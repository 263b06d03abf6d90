//! Random scenarios under random schedules.
//!
//! `DHASH_SEEDS=5000..9000` runs other seeds than the usual ones.

use dhash_scenario::{Kind, Scenario, Shape, seeds_or};
use dhash_stepped::{LINE, MICHAEL, RECLAIMERS, SKIPLIST, Trial, WAITFREE};

use crate::trial;

fn run(kind: Kind, seeds: u64, draw: fn(u64, Shape) -> Scenario) {
    for seed in seeds_or(0..seeds) {
        let scenario = draw(seed, Shape { threads: 6, calls: 6 });
        Trial { seed, ..trial(kind, &scenario) }.run_randomly();
    }
}

#[test]
fn line_is_linearizable() {
    run(LINE, 5000, Scenario::random);
}

#[test]
fn line_survives_contention() {
    run(LINE, 5000, Scenario::contended);
}

#[test]
fn michael_is_linearizable() {
    run(MICHAEL, 5000, Scenario::random);
}

#[test]
fn michael_survives_contention() {
    run(MICHAEL, 5000, Scenario::contended);
}

#[test]
fn skiplist_is_linearizable() {
    run(SKIPLIST, 5000, Scenario::random);
}

#[test]
fn skiplist_survives_contention() {
    run(SKIPLIST, 5000, Scenario::contended);
}

#[test]
fn waitfree_is_linearizable() {
    run(WAITFREE, 5000, Scenario::random);
}

#[test]
fn waitfree_survives_contention() {
    run(WAITFREE, 15000, Scenario::contended);
}

#[test]
fn the_other_reclaimers_are_linearizable() {
    RECLAIMERS.into_iter().for_each(|kind| run(kind, 2000, Scenario::random));
}
