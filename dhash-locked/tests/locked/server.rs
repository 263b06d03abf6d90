//! What a server does with such a map, from several threads and during rebuilds.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::thread;

use dhash_map::locked::{Entry, LockedMap};

use crate::support::{Map, is_bare, race, rounds, sorted, without_deadlock};

fn reshuffle(map: &Map) {
    map.rebuild().buckets(rand::random_range(1..40)).run().unwrap();
}

#[test]
fn no_member_is_lost_when_empty_rooms_are_removed() {
    let rooms = LockedMap::<u64, Vec<u64>>::new();
    let visit = |me| {
        for round in 0..rounds(40_000) {
            let room = round % 2;
            rooms.entry(room).or_default().push(me);
            assert!(rooms.get(&room).is_some_and(|members| members.contains(&me)));
            rooms.remove_if_mut(&room, |_, members| {
                members.retain(|&member| member != me);
                members.is_empty()
            });
        }
    };
    race(4, &visit, &|| {
        rooms.retain(|_, members| !members.is_empty());
        rooms.rebuild().run().unwrap();
    });
    assert_eq!((rooms.len(), rooms.stats().longest_bucket), (0, 0));
}

#[test]
fn counters_that_are_drained_while_they_count_add_up() {
    const EACH: u64 = rounds(40_000);
    let (hits, drained) = (Map::new(), AtomicU64::new(0));
    let count = |_| {
        for n in 0..EACH {
            *hits.entry(n % 3).or_insert(0) += 1;
            if n % 5 == 0 {
                drained.fetch_add(hits.remove_value(&(n % 3)).unwrap_or(0), Relaxed);
            }
        }
    };
    race(4, &count, &|| {
        hits.retain(|_, count| {
            drained.fetch_add(*count, Relaxed);
            false
        });
        reshuffle(&hits);
    });
    assert_eq!(hits.len(), sorted(&hits).len());
    assert_eq!(drained.into_inner() + hits.iter().map(|count| *count).sum::<u64>(), 4 * EACH);
}

#[test]
fn each_key_is_loaded_once() {
    const KEYS: u64 = rounds(3000);
    let (cache, loads) = (Map::new(), AtomicU64::new(0));
    let load = || {
        thread::yield_now();
        loads.fetch_add(1, Relaxed)
    };
    race(4, &|_| (0..KEYS).for_each(|key| drop(cache.entry(key).or_insert_with(load))), &|| {
        cache.rebuild().run().unwrap();
    });
    assert_eq!((loads.into_inner(), cache.len() as u64), (KEYS, KEYS));
}

#[test]
fn a_vacant_entry_excludes_others_and_leaves_nothing() {
    // The callback runs between missing a key and linking it, where another thread can cut in.
    let map = Map::builder().on_rebuild(|_| thread::yield_now()).build();
    let inside = AtomicUsize::new(0);
    let probe = |me: u64| {
        for _ in 0..rounds(20_000) {
            let entry = if me == 0 { Some(map.entry(1)) } else { map.try_entry(1) };
            if let Some(entry) = entry {
                assert!(matches!(entry, Entry::Vacant(_)));
                assert_eq!(inside.fetch_add(1, Relaxed), 0);
                inside.fetch_sub(1, Relaxed);
            }
        }
    };
    race(4, &probe, &|| {
        assert_eq!((map.len(), map.iter().count(), map.contains_key(&1)), (0, 0, false));
        _ = map.rebuild().start();
    });
    assert!(is_bare(&map));
}

#[test]
fn passes_never_miss_a_lasting_entry() {
    let map = Map::from_iter((0..50).map(|key| (key, key)));
    let churn = |me: u64| {
        for n in 0..rounds(30_000) {
            // One thread's inserts are the other's removals.
            match me {
                0 => map.insert(100 + n % 8, 0),
                1 => map.remove_value(&(100 + n % 8)),
                _ => map.insert(n % 50, n % 50),
            };
        }
    };
    race(3, &churn, &|| {
        assert!((50..1 << 20).contains(&map.len()));
        let lasting = sorted(&map).into_iter().filter(|&(key, _)| key < 100);
        assert!(lasting.eq((0..50).map(|key| (key, key))));
        let bytes = postcard::to_allocvec(&map).unwrap();
        let (copy, rest) = postcard::take_from_bytes::<Map>(&bytes).unwrap();
        assert!(rest.is_empty() && copy.len() >= 50);
        _ = map.rebuild().start();
    });
    assert_eq!(map.len(), sorted(&map).len());
}

#[test]
fn len_stays_near_the_size_although_its_caller_is_preempted() {
    const WRITERS: u64 = 4;
    let map = Map::from_iter((100..110).map(|key| (key, key)));
    let churn = |me| {
        for _ in 0..rounds(400_000) {
            map.insert(me, 0);
            map.remove(&me);
        }
    };
    race(WRITERS, &churn, &|| {
        for len in (0..20_000).map(|_| map.len() as u64) {
            assert!((10..=10 + WRITERS * 65).contains(&len), "len is {len}");
        }
    });
    assert_eq!(map.len(), 10);
}

#[test]
fn transfers_that_lock_in_order_keep_the_total() {
    without_deadlock(|| {
        let accounts = Map::from_iter((0..6).map(|id| (id, 1 << 40)));
        let transfer = |_| {
            for _ in 0..rounds(10_000) {
                let low = rand::random_range(0..5);
                let mut from = accounts.get_mut(&low).unwrap();
                let mut to = accounts.get_mut(&rand::random_range(low + 1..6)).unwrap();
                *from -= 1;
                *to += 1;
            }
        };
        // Serializing holds every lock at once, in no order, and so sees no half-made transfer.
        race(3, &transfer, &|| {
            let copy: Map =
                serde_json::from_str(&serde_json::to_string(&accounts).unwrap()).unwrap();
            assert_eq!(copy.iter().map(|balance| *balance).sum::<u64>(), 6 << 40);
            reshuffle(&accounts);
        });
    });
}

/// The last reader wakes a remover, which frees the entry at once. The sanitizers watch the reader.
#[test]
fn an_entry_may_be_freed_as_soon_as_it_is_unlocked() {
    let map = Map::new();
    let work = |me: u64| {
        for _ in 0..rounds(5000) {
            if me == 0 {
                assert_eq!(map.insert(1, 7), None);
                thread::yield_now();
                assert_eq!(map.remove_value(&1), Some(7));
                map.flush();
            } else if let Some(value) = map.get(&1) {
                thread::yield_now();
                assert_eq!(*value, 7);
            }
        }
    };
    race(3, &work, &|| map.flush());
}
