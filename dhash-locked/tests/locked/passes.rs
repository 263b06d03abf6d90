//! Passes that hold several entries at once, serializing among them.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use crate::support::{Map, alongside, let_it_wait, race, rounds, without_deadlock};

#[test]
fn passes_that_keep_earlier_entries_do_not_deadlock() {
    without_deadlock(|| {
        // The last key stays, since a pass may miss all those that come and go.
        let map = Map::from_iter((0..=8).map(|key| (key, key)));
        let work = |me| {
            for _ in 0..rounds(60_000) {
                match me {
                    0 => assert!(Vec::from_iter(&map).iter().any(|entry| *entry.key() == 8)),
                    _ => *map.iter_mut().min_by_key(|load| **load).unwrap() += 7,
                }
            }
        };
        race(3, &work, &|| {
            let (key, load) = map.remove(&rand::random_range(0..8)).unwrap();
            map.insert(key, load);
        });
    });
}

#[test]
fn a_pass_ends_although_each_step_adds_entries() {
    let (map, mut next) = (Map::from([(0, 0)]), 1..);
    for _ in &map {
        next.by_ref().take(100).for_each(|key| _ = map.insert(key, key));
        assert!(map.len() < 100_000);
    }
}

/// Serializes while 16 writers each hold `keys` entries at a time, for 10 to 50 ms.
fn serialize_beside_slow_writers(keys: usize) {
    let (map, is_done) = (Map::from_iter((0..1000).map(|key| (key, 0))), AtomicBool::new(false));
    let write = |_| {
        while !is_done.load(Relaxed) {
            let mut chosen = Vec::from_iter((0..keys).map(|_| rand::random_range(0..1000)));
            chosen.sort_unstable_by(|a, b| b.cmp(a));
            chosen.dedup();
            let _held = Vec::from_iter(chosen.iter().map(|key| map.get_mut(key)));
            thread::sleep(Duration::from_millis(rand::random_range(10..50)));
        }
    };
    race(16, &write, &|| {
        if !is_done.load(Relaxed) {
            let_it_wait();
            let bytes = postcard::to_allocvec(&map).unwrap();
            is_done.store(true, Relaxed);
            assert_eq!(postcard::from_bytes::<Map>(&bytes).unwrap().len(), 1000);
        }
    });
}

#[test]
fn serializing_finishes_while_writers_hold_entries_for_long() {
    without_deadlock(|| serialize_beside_slow_writers(1));
}

#[test]
fn serializing_finishes_while_writers_hold_two_entries_each() {
    without_deadlock(|| serialize_beside_slow_writers(2));
}

#[test]
fn serializing_finishes_among_passes_that_keep_entries() {
    without_deadlock(|| {
        let (map, is_done) = (Map::from_iter((0..200).map(|key| (key, 0))), AtomicBool::new(false));
        let balance = || {
            while !is_done.load(Relaxed) {
                *map.iter_mut().min_by_key(|load| **load).unwrap() += 1;
            }
        };
        alongside(&[&balance, &balance, &balance], || {
            for _ in 0..20 {
                assert_eq!(serde_json::to_string(&map).unwrap().matches(':').count(), 200);
            }
            is_done.store(true, Relaxed);
        });
    });
}

#[test]
fn serializing_gives_way_to_a_writer_that_needs_two_keys() {
    without_deadlock(|| {
        let map = Map::from([(1, 0), (2, 0)]);
        let [first, last] = [0, 1].map(|n| *map.iter().nth(n).unwrap().key());
        let mut held = map.get_mut(&last).unwrap();
        let serialize = || {
            let text = serde_json::to_string(&map).unwrap();
            assert_eq!(text.matches(":5").count(), 2);
        };
        alongside(&[&serialize], || {
            let_it_wait();
            *map.get_mut(&first).unwrap() = 5;
            *held = 5;
            drop(held);
        });
    });
}
