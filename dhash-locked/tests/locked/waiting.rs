//! What waits for a held key, and what does not.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Barrier, Mutex, OnceLock};
use std::thread;
use std::time::Duration;

use dhash_map::line::Line;
use dhash_map::locked::{Entry, LockedDHashMap};
use dhash_map::{ResizeMode, waitfree};

use crate::buckets::Plain;
use crate::support::{Map, alongside, is_bare, let_it_wait, sorted, without_deadlock};

#[test]
fn a_held_key_blocks_no_other_key_no_growth_and_no_rebuild() {
    without_deadlock(|| {
        let map = Map::builder().buckets(1).build();
        let (mut written, read) =
            (map.entry(0).or_insert(1), map.entry(1).or_insert(2).downgrade());
        let vacant = map.entry(2);
        (3..5000).for_each(|key| assert_eq!(map.insert(key, key), None));
        map.rebuild().buckets(7).run().unwrap();
        (3..5000).for_each(|key| assert_eq!(map.remove(&key), Some((key, key))));
        map.shrink_to_fit();
        assert!(map.stats().rebuilds > 3 && map.contains_key(&0) && map.len() == 2);
        *written += *read;
        drop((written, read, vacant.or_insert(4)));
        assert_eq!(sorted(&map), [(0, 3), (1, 2), (2, 4)]);
    });
}

/// A rebuild of wait-free buckets waits for a thread that stays inside one operation.
#[test]
fn threads_that_wait_for_a_key_hold_up_no_rebuild() {
    without_deadlock(|| {
        let map = waitfree::LockedMap::from([(1u64, 1u64)]);
        let held = map.get_mut(&1);
        let insert = || _ = map.insert(1, 2);
        let remove = || _ = map.remove_if(&1, |_, _| false);
        alongside(&[&insert, &remove, &|| map.retain(|_, _| true)], || {
            let_it_wait();
            (0..4).for_each(|_| _ = map.rebuild().run().unwrap());
            drop(held);
        });
        assert_eq!((map.stats().rebuilds, map.remove_value(&1)), (4, Some(2)));
    });
}

#[test]
fn calls_on_a_held_key_wait_and_see_its_last_value() {
    let calls: [fn(&Map) -> u64; 9] = [
        |map| *map.get(&1).unwrap(),
        |map| *map.get_mut(&1).unwrap(),
        |map| map.view(&1, |_, value| *value).unwrap(),
        |map| map.insert(1, 0).unwrap(),
        |map| map.remove(&1).unwrap().1,
        |map| *map.entry(1).or_default(),
        |map| *map.iter().next().unwrap(),
        |map| *map.iter_mut().next().unwrap(),
        |map| *map.clone().get(&1).unwrap(),
    ];
    for call in calls {
        let map = Map::from([(1, 1)]);
        let mut held = map.get_mut(&1).unwrap();
        alongside(&[&|| assert_eq!(call(&map), 2)], move || {
            let_it_wait();
            *held = 2;
        });
    }
}

#[test]
fn a_lock_may_be_released_on_another_thread() {
    let map = Map::from([(1, 1), (2, 2)]);
    let locks = Mutex::new(Some((map.get(&1), map.get_mut(&2), map.entry(3), map.iter_mut())));
    let release = || {
        let (read, written, vacant, pass) = locks.lock().unwrap().take().unwrap();
        drop((read, written, vacant.or_insert(3)));
        pass.for_each(|mut value| *value *= 10);
    };
    alongside(&[&release], || {});
    assert!((1..=3).all(|key| map.try_get_mut(&key).is_present()));
    assert_eq!(sorted(&map)[..2], [(1, 10), (2, 20)]);
}

#[test]
fn a_write_that_waited_for_a_removed_entry_makes_a_new_one() {
    let map = Map::from([(1, 100)]);
    let Entry::Occupied(entry) = map.entry(1) else { panic!("the key is there") };
    let count = || *map.entry(1).or_default() += 1;
    alongside(&[&count, &count, &count], || {
        let_it_wait();
        assert_eq!(entry.remove(), 100);
    });
    assert_eq!((sorted(&map), map.len()), (vec![(1, 3)], 1));
}

#[test]
fn a_thread_may_read_a_key_twice_while_a_writer_waits() {
    without_deadlock(|| {
        let map = Map::from([(1, 1)]);
        let first = map.get(&1).unwrap();
        alongside(&[&|| _ = map.insert(1, 2)], || {
            let_it_wait();
            assert_eq!((*map.get(&1).unwrap(), sorted(&map)), (1, vec![(1, 1)]));
            drop(first);
        });
    });
}

#[test]
fn closures_and_loops_may_write_other_keys() {
    without_deadlock(|| {
        let map = Map::from([(1, 1)]);
        map.entry(2).or_insert_with(|| map.insert(1, 10).unwrap());
        map.alter(&2, |_, value| value + map.remove(&1).unwrap().1);
        map.remove_if(&2, |_, &value| map.insert(3, value).is_none());
        map.retain(|&key, _| key == 4 || map.insert(4, 4).is_none());
        for entry in &map {
            map.alter(&(7 - entry.key()), |_, value| value + 1);
        }
        assert_eq!(sorted(&map), [(3, 12), (4, 5)]);
    });
}

#[test]
fn a_downgrade_lets_in_a_reader_that_waits_behind_a_writer() {
    without_deadlock(|| {
        let (map, has_read) = (Map::from([(1, 1)]), Barrier::new(2));
        let held = map.get_mut(&1).unwrap();
        let read = || {
            let_it_wait();
            assert_eq!(*map.get(&1).unwrap(), 1);
            has_read.wait();
        };
        alongside(&[&|| _ = map.insert(1, 2), &read], || {
            (0..3).for_each(|_| let_it_wait());
            let _shared = held.downgrade();
            has_read.wait();
        });
    });
}

#[test]
fn a_writer_that_locks_again_at_once_starves_nobody() {
    without_deadlock(|| {
        let (map, is_done) = (Map::from([(1, 1)]), AtomicBool::new(false));
        let hog = || {
            while !is_done.load(SeqCst) {
                let _held = map.get_mut(&1);
                thread::sleep(Duration::from_millis(2));
            }
        };
        alongside(&[&hog, &hog], || {
            let_it_wait();
            (1..20).for_each(|n| assert_eq!(map.insert(1, n + 1), Some(n)));
            (1..20).for_each(|_| assert_eq!(*map.get(&1).unwrap(), 20));
            is_done.store(true, SeqCst);
        });
    });
}

#[test]
fn the_callback_runs_with_no_entry_of_its_caller_locked() {
    static MAP: OnceLock<Map> = OnceLock::new();
    static NEXT: AtomicU64 = AtomicU64::new(0);

    without_deadlock(|| {
        let callback = |_: &_| _ = MAP.get().unwrap().insert(NEXT.load(SeqCst), 1);
        let builder = Map::builder().resize_mode(ResizeMode::Blocking).on_rebuild(callback);
        let map = MAP.get_or_init(|| builder.build());
        for key in 0..1000 {
            NEXT.store(key, SeqCst);
            map.entry(key).or_insert(0);
        }
        assert!(map.iter().map(|mark| *mark).sum::<u64>() > 2);
    });
}

#[test]
#[should_panic(expected = "unless its bucket sets `BORROWS_KEYS`")]
fn a_removal_that_would_wait_for_its_own_rebuild_says_so() {
    without_deadlock(|| {
        let map = LockedDHashMap::<u64, u64, Plain<Line>>::from([(1, 1)]);
        _ = map.rebuild().when(|_| map.remove(&1).is_some()).run();
    });
}

/// The rebuild callback runs after a writer has missed its key and before it links it, so it can
/// stand for a thread that cuts in just there.
#[test]
fn a_thread_may_cut_in_on_a_key_that_is_being_made() {
    static MAP: OnceLock<Map> = OnceLock::new();
    static CUT_IN: Mutex<Option<fn(&'static Map)>> = Mutex::new(None);
    static KEPT: Mutex<Option<Entry<'static, u64, u64>>> = Mutex::new(None);
    static RAN: AtomicBool = AtomicBool::new(false);

    fn arm(cut_in: fn(&'static Map)) -> &'static Map {
        let callback = |_: &_| {
            if let Some(cut_in) = CUT_IN.lock().unwrap().take() {
                cut_in(MAP.get().unwrap());
                RAN.store(true, SeqCst);
            }
        };
        let map = MAP.get_or_init(|| Map::builder().on_rebuild(callback).build());
        map.clear();
        map.rebuild().start().unwrap();
        *CUT_IN.lock().unwrap() = Some(cut_in);
        map
    }

    without_deadlock(|| {
        let ran = || assert!(RAN.swap(false, SeqCst), "the write did not finish the rebuild");

        let map = arm(|map| assert_eq!(map.insert(1, 5), None));
        assert_eq!(map.insert(1, 6), Some(5));
        ran();

        let map = arm(|map| assert_eq!(map.entry(1).insert_entry(5).remove(), 5));
        assert_eq!((map.insert(1, 6), sorted(map), map.len()), (None, vec![(1, 6)], 1));
        ran();

        let map = arm(|map| *KEPT.lock().unwrap() = Some(map.entry(1)));
        assert!(map.try_entry(1).is_none());
        ran();
        KEPT.lock().unwrap().take();
        assert!(is_bare(map));
    });
}
