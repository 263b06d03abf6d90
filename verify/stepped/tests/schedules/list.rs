//! The slow paths of the wait-free list, which take more lost races than a search can afford.

use std::cell::Cell;

use dhash_scenario::Op::{self, *};
use dhash_scenario::{Kind, Ledger, Scenario};
use dhash_stepped::sync::Ordering::{AcqRel, Release};
use dhash_stepped::sync::model::{self, Step};
use dhash_stepped::{Grain, MICHAEL, Status, TO_THE_END, Threads, Trial, WAITFREE_LIST};

use crate::trial;

fn execute(
    kind: Kind,
    scenario: &Scenario,
    schedule: impl FnMut(&mut Threads<'_>) -> Result<(), String>,
) {
    let outcome = Trial { grain: Grain::Atomics, ..trial(kind, scenario) }.execute(schedule);
    outcome.unwrap_or_else(|report| panic!("{report}"));
}

/// The keys below `count`, in the order in which one bucket holds them. A lookup's steps there tell.
fn in_list_order(kind: Kind, count: u64) -> Vec<u64> {
    thread_local!(static STEPS: Cell<u64> = const { Cell::new(0) });
    let scenario = Scenario::new([], &[]);
    model::reset(trial(kind, &scenario).seed);
    model::set_hook(|step| {
        if matches!(step, Step::Access { caller, .. } if !model::is_in_core(caller)) {
            STEPS.set(STEPS.get() + 1);
        }
    });
    let map = (kind.make)(&scenario, &Ledger::default());
    let steps_of = |call| {
        STEPS.set(0);
        map.perform(call, 0, &mut |_, _| ());
        STEPS.get()
    };
    let mut keys: Vec<_> = (0..count).collect();
    keys.iter().for_each(|&key| _ = steps_of(TryInsert(key)));
    keys.sort_by_cached_key(|&key| steps_of(Get(key)));
    keys
}

/// Whether a call on the last of `keys` ends while a rival still has keys left. After each of the call's
/// steps, the rival links the next key and deletes the first, so the list stays short and its end recedes.
fn catches_up(kind: Kind, keys: &[u64], call: Op, is_present: bool) -> bool {
    let (&last, others) = keys.split_last().expect("there are keys");
    let rival: Vec<_> = others.windows(3).flat_map(|w| [TryInsert(w[2]), Remove(w[0])]).collect();
    let present = others[..2].iter().copied().chain(is_present.then_some(last));
    let mut has_ended = false;
    execute(kind, &Scenario::new(present, &[&[call], &rival]), |threads| {
        threads.run_call(1)?;
        while threads.unfinished().len() == 2 {
            has_ended = threads.run(0, 1)? == Status::Finished;
            threads.run_call(1)?;
            threads.run_call(1)?;
        }
        if has_ended && matches!(call, Remove(_)) {
            threads.run(1, TO_THE_END)?;
            assert_eq!(threads.condition().longest_bucket, 2, "the removed key is still linked");
        }
        Ok(())
    });
    has_ended
}

/// About four times the steps of the longest call.
const KEYS: u64 = 1000;

#[test]
fn a_walk_ends_though_rivals_keep_linking_cells_ahead_of_it() {
    let keys = in_list_order(WAITFREE_LIST, KEYS);
    let last = keys[keys.len() - 1];
    for call in [Get(last), TryInsert(last), Remove(last)] {
        for is_present in [false, true] {
            assert!(catches_up(WAITFREE_LIST, &keys, call, is_present), "{call:?} starves");
        }
    }
}

/// This shows that the rival above is a real threat.
#[test]
fn the_same_rival_starves_a_lookup_on_michaels_list() {
    let keys = in_list_order(MICHAEL, KEYS);
    assert!(!catches_up(MICHAEL, &keys, Get(keys[keys.len() - 1]), true));
}

/// The calls of a rival in a list that holds key 2. They leave it empty.
const RIVAL_CALLS: [Op; 3] = [Remove(2), TryInsert(2), Remove(2)];

/// Has each of `losers` lose a race to each of the rival's calls, so that it goes on to announce.
fn lose_three_races(
    threads: &mut Threads<'_>,
    losers: &[usize],
    rival: usize,
) -> Result<(), String> {
    threads.run_call(rival)?;
    for _ in RIVAL_CALLS {
        for &loser in losers {
            assert_eq!(threads.run_to(loser, "cell.rs", AcqRel)?, Status::Paused);
        }
        threads.run_call(rival)?;
    }
    Ok(())
}

/// Thread 0 loses three races to insert key 1 into a list that ends up empty, and announces. It and the
/// helper are then each paused at every step, and the owner removes the key again before the helper wakes.
fn pause_owner_and_helper_everywhere(helper: &[Op]) {
    const OWNER: usize = 0;
    const HELPER: usize = 1;
    const RIVAL: usize = 2;
    let owner = [TryInsert(1), Remove(1), Flush];
    let scenario = Scenario::new([2], &[&owner, helper, &RIVAL_CALLS]).colliding();
    for (owners, helpers) in (1..24).flat_map(|owners| (1..120).map(move |n| (owners, n))) {
        execute(WAITFREE_LIST, &scenario, |threads| {
            lose_three_races(threads, &[OWNER], RIVAL)?;
            assert_eq!(threads.run_to(OWNER, "board.rs", Release)?, Status::Paused);
            threads.run(OWNER, owners)?;
            threads.run(HELPER, helpers)?;
            threads.run(OWNER, TO_THE_END).map(drop)
        });
    }
}

/// The rebuild frees the old table unseen, so a spare cell that was left in it would leak.
#[test]
fn a_late_helper_neither_links_a_node_again_nor_leaves_a_cell() {
    pause_owner_and_helper_everywhere(&[TryInsert(3), Get(1), Rebuild(1, None)]);
}

#[test]
fn an_insert_does_not_pass_a_blank_cell_that_will_get_its_key() {
    pause_owner_and_helper_everywhere(&[TryInsert(1)]);
}

/// Threads 0 and 1 each lose three races to insert key 1, and so come to wait in the list. They are
/// paused at every step of that while a third insert of the key runs. Only one may succeed.
#[test]
fn an_insert_that_meets_two_waiting_nodes_admits_the_older() {
    const WAITERS: [usize; 2] = [0, 1];
    const LATECOMER: usize = 2;
    const RIVAL: usize = 3;
    let insert = [TryInsert(1)];
    let scenario = Scenario::new([2], &[&insert, &insert, &insert, &RIVAL_CALLS]).colliding();
    for steps in (1..60).flat_map(|first| (1..60).map(move |second| [first, second])) {
        execute(WAITFREE_LIST, &scenario, |threads| {
            lose_three_races(threads, &WAITERS, RIVAL)?;
            for waiter in WAITERS {
                assert_eq!(threads.run_to(waiter, "board.rs", Release)?, Status::Paused);
                threads.run(waiter, steps[waiter])?;
            }
            threads.run(LATECOMER, TO_THE_END).map(drop)
        });
    }
}
