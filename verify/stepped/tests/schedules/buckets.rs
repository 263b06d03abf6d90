//! Races inside one bucket.

use dhash_scenario::Op::*;
use dhash_scenario::Scenario;
use dhash_stepped::{BUCKETS, LINE};

use crate::explore;

#[test]
fn two_inserts_of_one_key_do_not_both_succeed() {
    let scenario = Scenario::new([1], &[&[TryInsert(2)], &[Remove(1), TryInsert(2)]]);
    explore(&BUCKETS, 2, &scenario.colliding());
}

#[test]
fn neighbours_are_removed_and_inserted_at_once() {
    let scenario = Scenario::new(1..=3, &[&[Remove(2), Flush], &[Remove(3), TryInsert(4)]]);
    explore(&BUCKETS, 2, &scenario.colliding());
}

#[test]
fn a_line_and_its_overflow_do_not_both_take_a_key() {
    let scenario = Scenario::new(1..=6, &[&[TryInsert(7)], &[Remove(1), TryInsert(7)]]);
    explore(&[LINE], 2, &scenario);
}

#[test]
fn an_overflow_block_is_replaced_under_a_remove() {
    let scenario = Scenario::new(1..=12, &[&[TryInsert(13), Flush], &[Remove(8), Get(9)]]);
    explore(&[LINE], 2, &scenario);
}

/// An insert that loses its first slot leaves its pointer there, and may then win another.
#[test]
fn an_iterator_does_not_meet_a_new_entry_in_two_slots() {
    let rivals: [&[_]; 2] = [&[Remove(2), TryInsert(9)], &[TryInsert(8), Remove(1)]];
    explore(&[LINE], 2, &Scenario::new([1, 2], &[&[Iterate], rivals[0], rivals[1]]));
}
