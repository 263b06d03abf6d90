//! Threads that lose their processor in the middle of a call.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::garbage::peak_while_replacing;
use crate::rig::preempted::{Preempted, Stop};
use crate::rig::*;

/// In each round every reader ends its guard, and is stopped inside or around a later one.
#[test]
fn busy_readers_leave_garbage_bounded() {
    const ROUNDS: usize = 24;
    const WRITES_PER_ROUND: usize = 256;
    let _alone = alone();
    let mixes: [(usize, &[GuardKind]); _] = [(16, &[Owned]), (12, &[Nested]), (6, &GUARDS)];
    on_each(&EVERY, |kind| {
        for (readers, guards) in mixes {
            let map = Map::filled(kind, 0..2);
            let spawn = |reader: usize| {
                let (map, guard) = (map.clone(), guards[reader % guards.len()]);
                Preempted::spawn(move || assert!(map.contains(1, guard)))
            };
            let threads = Vec::from_iter((0..readers).map(spawn));
            let round = |_| {
                threads.iter().for_each(|reader| reader.advance(Stop::Anywhere));
                peak_while_replacing(&map, Local, WRITES_PER_ROUND)
            };
            let peak = (0..ROUNDS).map(round).max().unwrap();
            assert!(peak <= 10 * WRITES_PER_ROUND, "{peak} with {readers} readers and {guards:?}");
        }
    });
}

/// The end of a guard drops what it has held back. The thread is stopped at each allocation
/// until most of that is gone. After that it frees blocks, under a guard.
#[test]
fn a_thread_that_is_preempted_while_it_drops_garbage_holds_no_later_garbage_back() {
    const THEIR_WRITES: usize = 500;
    let _alone = alone();
    let replace_under_a_guard = |map: &Map, writes| {
        let held = map.hold(Local);
        (0..writes).for_each(|_| held.insert(0));
        held
    };
    on_each(EVERY.iter().filter(|kind| kind.uses_default_reclaimer()), |kind| {
        for stops in 0.. {
            let (map, is_dropping) = (Map::filled(kind, 0..1), Arc::new(AtomicBool::new(false)));
            let (theirs, their_flag) = (map.clone(), Arc::clone(&is_dropping));
            let other = Preempted::spawn(move || {
                let held = replace_under_a_guard(&theirs, THEIR_WRITES);
                their_flag.store(true, Relaxed);
                drop(held);
                their_flag.store(false, Relaxed);
            });
            let advance = || {
                other.advance(Stop::InAllocator { most_calls: 1 });
                is_dropping.load(Relaxed) && map.alive() > 2 * GARBAGE_PER_WRITER
            };
            assert!((0..THEIR_WRITES).any(|_| advance()), "the guard's end had no stop");
            if !(0..stops).all(|_| advance()) {
                assert!(stops > 10, "the guard's end had only {stops} stops");
                break;
            }
            drop(replace_under_a_guard(&map, 4 * THEIR_WRITES));
            let old = map.alive() - 1;
            assert!(old <= 2 * THEIR_WRITES, "{old} old values, with stop {stops}");
        }
    });
}

/// seize keeps a batch until it has an entry for each active thread, so a count of the threads
/// that was taken before others arrived is too small.
#[test]
fn threads_that_arrive_while_a_writer_starts_a_grace_period_hold_nothing_afterwards() {
    const EARLY: usize = 36;
    let (_alone, crowd) = (alone(), Crowd::new(100));
    on_each(
        EVERY.iter().filter(|kind| kind.uses_seize() || kind.name.starts_with("Line")),
        |kind| {
            for stops in 1..=12 {
                let map = Map::filled(kind, 0..1);
                crowd.hold(0..EARLY, &map, Local);
                // The first call gets the allocations of a new map out of the way.
                let (theirs, mut writes) = (map.clone(), 1000);
                let writer = Preempted::spawn(move || {
                    (0..std::mem::replace(&mut writes, 1)).for_each(|_| theirs.insert(0))
                });
                (0..stops).for_each(|_| writer.advance(Stop::InAllocator { most_calls: 500 }));
                crowd.hold(EARLY..crowd.all().end, &map, Local);
                writer.advance(Stop::BetweenCalls);
                crowd.release(crowd.all());

                (0..1000).for_each(|_| map.insert(0));
                map.flush();
                let old = map.alive() - 1;
                assert!(old == 0, "{old} old values after `flush`, with stop {stops}");
            }
        },
    );
}

/// Each call inserts a batch of new keys, and removes all but the first.
fn churner(map: &Map, first_key: u64) -> impl FnMut() + Send + use<> {
    const BATCH: u64 = 20;
    let (map, mut starts) = (map.clone(), (first_key..).step_by(BATCH as usize));
    move || {
        let start = starts.next().unwrap();
        (start..start + BATCH).for_each(|key| map.insert(key));
        (start + 1..start + BATCH).for_each(|key| assert!(map.remove(key)));
    }
}

/// A `flush` empties the writers' caches, so both then go to the map's pool at the same time.
#[test]
fn writers_that_overlap_use_freed_memory_again_as_one_writer_does() {
    let _alone = alone();
    on_each(EVERY.iter().chain([&NUMBERS]), |kind| {
        let [shared, unshared] = [(); 2].map(|()| Map::fixed(kind, 512 / kind.target_load));
        let (other, mut churn) = (Preempted::spawn(churner(&shared, 1 << 40)), churner(&shared, 0));
        for turn in 0..240 {
            shared.flush();
            (0..=turn % 4).for_each(|_| other.advance(Stop::InAllocator { most_calls: 1 }));
            churn();
            other.end_call();
        }
        drop((other, churn));

        let mut churn = churner(&unshared, 0);
        while unshared.len() < shared.len() {
            churn();
        }
        drop(churn);
        let [two, one] = [shared, unshared].map(|map| {
            map.flush();
            map.weigh()
        });
        assert!(two <= 2 * one + (16 << 10), "{two} B with two writers, and {one} with one");
    });
}

#[test]
fn len_is_near_the_size_although_its_caller_is_preempted() {
    const LASTING: u64 = 10;
    let _alone = alone();
    let map = Map::filled(&NUMBERS, 0..LASTING);
    let theirs = map.clone();
    let reader = Preempted::spawn(move || {
        let len = theirs.len();
        assert!((LASTING as usize..LASTING as usize + 1000 + 64).contains(&len), "len is {len}");
        assert!(!theirs.is_empty());
    });
    for round in 0..3000 {
        reader.advance(Stop::Anywhere);
        let keys = LASTING..LASTING + 1000;
        match round % 2 {
            0 => keys.for_each(|key| map.insert(key)),
            _ => keys.for_each(|key| assert!(map.remove(key))),
        }
    }
}
