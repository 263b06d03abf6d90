//! Starvation, and the wait-free bounds.

use dhash_stepped::progress::{MOST_ENTRIES, Row, worst_cases_of};
use dhash_stepped::{MICHAEL, WAITFREE};

/// The bounds of `docs/progress.md`, for a map of one bucket's worth of entries.
fn bound(row: &Row, threads: u64) -> u64 {
    let n = MOST_ENTRIES + 1;
    let (find, delete, insert) = (3 * n + 2, 96 * threads * (n + 3), 128 * threads * (n + 3));
    let rebuilding = 8 * n + 96;
    let upkeep = n * (4 * delete + 24);
    match row.operation {
        "get" => 4 * find + rebuilding,
        "try_insert" => 5 * find + 3 * insert + 2 * delete + rebuilding + upkeep,
        "remove" => 4 * find + 2 * delete + rebuilding + upkeep,
        other => unreachable!("{other} has no bound"),
    }
}

#[test]
fn a_victim_starves_on_michaels_list() {
    for threads in 2..=8 {
        for row in worst_cases_of(MICHAEL, threads, &[300]) {
            if row.operation == "try_insert" {
                assert!(row.steps[0] >= 300, "{row:?} at {threads} threads");
            }
        }
    }
}

#[test]
fn a_victim_stays_within_the_bound_on_the_wait_free_list() {
    for threads in 2..=8 {
        for row in worst_cases_of(WAITFREE, threads, &[500, 1000]) {
            // The replacing insert is only lock-free.
            if row.operation != "insert" {
                assert_eq!(row.steps[0], row.steps[1], "{row:?} at {threads} threads");
                assert!(
                    row.steps[1] <= bound(&row, threads as u64),
                    "{row:?} at {threads} threads"
                );
            }
        }
    }
}
