//! When old values are dropped.

use std::sync::LazyLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::rig::*;

/// Replaces one value `writes` times, and returns the most old values that were alive at once.
pub(crate) fn peak_while_replacing(map: &Map, guard: GuardKind, writes: usize) -> usize {
    let replace = |_| {
        map.pin(guard).insert(0);
        map.alive() - map.len()
    };
    (0..writes).map(replace).max().unwrap()
}

fn read_once(crowd: &Crowd, map: &Map) {
    crowd.run(crowd.all(), map, |map, member| assert!(map.contains(0, GUARDS[member.index % 3])));
}

#[test]
fn one_writer_keeps_few_old_values() {
    let _alone = alone();
    on_each(&EVERY, |kind| {
        for guard in GUARDS {
            let peak = peak_while_replacing(&Map::filled(kind, 0..1), guard, 2000);
            assert!(peak <= GARBAGE_PER_WRITER, "{peak} old values under {guard:?} guards");
        }
    });
}

#[test]
fn removing_keeps_few_old_values() {
    let _alone = alone();
    on_each(&EVERY, |kind| {
        let map = Map::filled(kind, 0..3000);
        let remove = |key| {
            assert!(map.remove(key));
            map.alive() - map.len()
        };
        let peak = (0..3000).map(remove).max().unwrap();
        assert!(peak <= GARBAGE_PER_WRITER, "{peak} old values");
    });
}

#[test]
fn sleeping_and_exited_readers_hold_nothing_back() {
    let _alone = alone();
    on_each(&EVERY, |kind| {
        for (readers, exited) in [(1, false), (3, false), (40, false), (1, true), (40, true)] {
            let (map, crowd) = (Map::filled(kind, 0..1), Crowd::new(readers));
            read_once(&crowd, &map);
            let _asleep = (!exited).then_some(crowd);
            let peak = peak_while_replacing(&map, Local, 2000);
            assert!(peak <= GARBAGE_PER_WRITER, "{peak} with {readers} readers, exited: {exited}");
        }
    });
}

#[test]
fn readers_that_wake_now_and_then_hold_nothing_back() {
    let (_alone, crowd) = (alone(), Crowd::new(3));
    on_each(&EVERY, |kind| {
        let map = Map::filled(kind, 0..1);
        for writes in [1, 7, 31, 64, 100, 300].repeat(4) {
            read_once(&crowd, &map);
            let peak = peak_while_replacing(&map, Local, writes);
            assert!(peak <= GARBAGE_PER_WRITER, "{peak} old values");
        }
    });
}

#[test]
fn several_writers_keep_few_old_values_each() {
    let (_alone, crowd) = (alone(), Crowd::new(8));
    on_each(&EVERY, |kind| {
        for (writers, writes) in [(2, 500), (3, 1), (8, 45)] {
            let map = Map::filled(kind, 0..1);
            for _ in 0..20 {
                crowd.run(0..writers, &map, move |map, member| {
                    // They take turns, since a writer that is preempted holds a guard meanwhile.
                    static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());
                    let _turn = TURN.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
                    let peak = peak_while_replacing(map, GUARDS[member.index % 3], writes);
                    // Each may wait for another's turn to scan, and fill two more bags meanwhile.
                    assert!(
                        peak <= writers * 2 * GARBAGE_PER_WRITER,
                        "{peak} with {writers} writers"
                    );
                });
            }
        }
    });
}

/// A task that moves to another thread across an `.await` does this.
#[test]
fn an_owned_guard_that_ends_on_another_thread_takes_its_garbage_along() {
    let _alone = alone();
    let (map, token) = (dhash_map::HashMap::new(), std::sync::Arc::new(()));
    let pinned = map.pin_owned();
    (0..50_000).for_each(|_| _ = pinned.insert(0, token.clone()));
    std::thread::scope(|scope| _ = scope.spawn(|| drop(pinned)));
    let alive = std::sync::Arc::strong_count(&token) - 2;
    assert!(alive <= GARBAGE_PER_WRITER, "{alive} old values");
}

#[test]
fn later_writes_or_a_flush_drop_the_garbage_of_exited_threads() {
    let _alone = alone();
    on_each(&EVERY, |kind| {
        for (threads, writes, flushes) in [(1, 1, false), (50, 10, false), (20, 10, true)] {
            let (map, crowd) = (Map::filled(kind, 0..1), Crowd::new(threads));
            crowd.run(crowd.all(), &map, move |map, _| (0..writes).for_each(|_| map.insert(0)));
            drop(crowd);
            match flushes {
                true => map.flush(),
                false => (0..5000).for_each(|_| map.insert_untracked(1)),
            }
            let old = map.alive() - 1;
            assert!(old == 0, "{old} old values of {threads} threads, flushed: {flushes}");
        }
    });
}

/// Each writer ends its guard just as the other begins to make garbage under a new one.
#[test]
fn writers_with_long_guards_drop_as_much_as_they_replace() {
    const ROUNDS: usize = 24;
    const WRITES: usize = 30_000;
    let _alone = alone();
    let (map, turn) = (Map::filled(&EVERY[0], 0..1), std::sync::Barrier::new(2));
    let write = |writer| {
        let (mut held, mut peak) = (None, 0);
        for round in 0..ROUNDS {
            turn.wait();
            if round % 2 == writer {
                let held = held.insert(map.hold(Local));
                (0..WRITES).for_each(|_| held.insert(0));
                peak = peak.max(map.alive());
            } else {
                held = None;
            }
        }
        peak
    };
    let peak = std::thread::scope(|scope| {
        let other = scope.spawn(|| write(1));
        write(0).max(other.join().unwrap())
    });
    assert!(peak <= 6 * WRITES, "{peak} values were alive");
}

/// The faster writer begins every grace period, so the slower one never scans for guards.
#[test]
fn a_later_guard_holds_back_little_of_what_an_earlier_one_did() {
    let _alone = alone();
    on_each(EVERY.iter().filter(|kind| kind.uses_default_reclaimer()), |kind| {
        let (map, crowd) = (Map::filled(kind, 0..1), Crowd::new(3));
        let [earlier, later, slower] = [0, 1, 2].map(|member| member..member + 1);
        crowd.hold(earlier.clone(), &map, Local);
        for _ in 0..200 {
            (0..100).for_each(|_| map.insert(0));
            crowd.run(slower.clone(), &map, |map, _| (0..20).for_each(|_| map.insert(0)));
        }
        crowd.hold(later, &map, Local);
        crowd.release(earlier);
        map.flush();
        assert!(map.alive() <= 600, "{} values are alive", map.alive());
    });
}

/// Garbage from before and after the later guard waits in one queue.
#[test]
fn the_end_of_a_guard_drops_nothing_that_a_later_one_can_see() {
    let (_alone, crowd) = (alone(), Crowd::new(2));
    on_each(&EVERY, |kind| {
        let map = Map::filled(kind, 0..1);
        for reader in 0..2 {
            crowd.hold(reader..reader + 1, &map, Local);
            (0..2000).for_each(|_| map.insert(0));
        }
        crowd.release(0..1);
        map.flush();
        let alive = map.alive();
        crowd.release(1..2);
        assert!(alive > 2000, "{alive} values are alive");
    });
}

#[test]
fn no_one_write_drops_all_that_another_threads_guard_held_back() {
    let _alone = alone();
    let (map, crowd) = (Map::filled(&EVERY[0], 0..1), Crowd::new(1));
    crowd.hold(crowd.all(), &map, Local);
    (0..20_000).for_each(|_| map.insert(0));
    crowd.release(crowd.all());
    for _ in 0..2048 {
        let before = map.alive();
        map.insert(0);
        assert!(map.alive() + 2000 > before, "{before} values fell to {}", map.alive());
    }
    assert!(map.alive() <= 2 * GARBAGE_PER_WRITER, "{} values are alive", map.alive());
}

/// Some guard is always alive, but each ends within a round.
#[test]
fn guards_that_overlap_in_a_relay_leave_garbage_bounded() {
    const ROUNDS: usize = 30;
    const WRITES_PER_ROUND: usize = 240;
    let _alone = alone();
    let relays: [(usize, &[GuardKind]); _] =
        [(1, &[Local]), (1, &[Owned]), (2, &[Nested]), (4, &[Owned]), (5, &GUARDS)];
    on_each(&EVERY, |kind| {
        for (readers, guards) in relays {
            let (map, crowd, mut peak) = (Map::filled(kind, 0..1), Crowd::new(readers), 0);
            for turn in 0..ROUNDS * readers {
                let (reader, guard) = (turn % readers, guards[turn % guards.len()]);
                crowd.run(reader..reader + 1, &map, move |map, member| {
                    // A lone reader overlaps with itself, and the others with one another.
                    let _until_replaced = member.guards.pop_front().filter(|_| readers == 1);
                    member.guards.push_back(map.hold(guard));
                });
                peak = peak.max(peak_while_replacing(&map, Local, WRITES_PER_ROUND / readers));
            }
            assert!(peak <= 8 * WRITES_PER_ROUND, "{peak} with {readers} readers and {guards:?}");
        }
    });
}

#[test]
fn one_flush_drops_a_chain_of_values_that_remove_each_other() {
    static CHAIN: LazyLock<dhash_map::HashMap<u64, Link>> = LazyLock::new(Default::default);
    static DROPPED: AtomicU64 = AtomicU64::new(0);

    struct Link(u64);

    impl Drop for Link {
        fn drop(&mut self) {
            DROPPED.fetch_add(1, Relaxed);
            CHAIN.pin().remove(&(self.0 + 1));
        }
    }

    let _alone = alone();
    (0..1000).for_each(|key| _ = CHAIN.pin().insert(key, Link(key)));
    CHAIN.pin().remove(&0);
    CHAIN.flush();
    assert_eq!((DROPPED.load(Relaxed), CHAIN.len()), (1000, 0));
}

#[test]
fn flush_returns_although_each_destructor_makes_more_garbage() {
    static MAP: LazyLock<dhash_map::HashMap<u8, Phoenix>> = LazyLock::new(Default::default);
    static DROPPED: AtomicU64 = AtomicU64::new(0);

    struct Phoenix;

    impl Drop for Phoenix {
        fn drop(&mut self) {
            assert!(DROPPED.fetch_add(1, Relaxed) < 1000, "`flush` does not return");
            MAP.pin().insert(0, Self);
        }
    }

    let _alone = alone();
    (0..2).for_each(|_| _ = MAP.pin().insert(0, Phoenix));
    MAP.flush();
    assert!(DROPPED.load(Relaxed) > 0);
}
