//! How many bytes a map owns.

use dhash_test_maps::LARGE;

use crate::rig::*;

const SMALL_MAP_BYTES: usize = 2500;
/// What a map keeps for each thread that has used it.
const BYTES_PER_THREAD: usize = 128;

fn four_entries(kind: &Kind) -> Map {
    let map = Map::new(kind);
    (0..4).for_each(|key| map.insert(key));
    map
}

/// Keys that happen to share a bucket can leave garbage, which has nothing to do with the threads.
fn least_weight(kind: &Kind) -> usize {
    (0..30).map(|_| four_entries(kind).weigh()).min().unwrap()
}

/// Gives the threads whatever a thread gets when it first uses a map of this kind.
fn introduce(crowd: &Crowd, threads: usize, kind: &Kind) {
    let other = Map::new(kind);
    crowd.run(0..threads - 1, &other, |other, _| other.insert(0));
    crowd.run(threads - 1..threads, &other, |other, _| other.insert(0));
}

#[test]
fn a_map_of_four_numbers_is_small_apart_from_two_cache_lines_for_each_thread() {
    let _alone = alone();
    let mut sizes = vec![("unshared", 0, four_entries(&NUMBERS).weigh())];
    for threads in [1, 8, 512] {
        let crowd = Crowd::new(threads);
        let [read, written, left] = [(); 3].map(|()| four_entries(&NUMBERS));
        crowd.run(crowd.all(), &read, |map, member| _ = map.contains(0, GUARDS[member.index % 3]));
        for map in [&written, &left] {
            // One at a time, since a writer that is preempted makes the others' garbage pile up.
            for writer in crowd.all() {
                crowd.run(writer..writer + 1, map, |map, member| {
                    map.insert(member.index as u64 % 4)
                });
            }
        }
        written.flush();
        sizes.extend([("read", threads, read.weigh()), ("written", threads, written.weigh())]);
        drop(crowd);
        left.flush();
        sizes.push(("written before exiting", threads, left.weigh()));
    }
    let is_small = |&(_, threads, bytes)| bytes <= SMALL_MAP_BYTES + threads * BYTES_PER_THREAD;
    assert!(sizes.iter().all(is_small), "(use, threads, bytes): {sizes:?}");
}

#[test]
fn the_size_of_a_map_does_not_follow_the_threads_in_the_process() {
    let _alone = alone();
    // seize itself keeps a table of threads in each collector.
    let kinds = || EVERY.iter().filter(|kind| !kind.uses_seize()).chain([&NUMBERS]);
    let mut unshared = Vec::from_iter(kinds().map(least_weight)).into_iter();
    let crowd = Crowd::new(512);
    on_each(kinds(), |kind| {
        let unshared = unshared.next().unwrap();
        for threads in [512, 64, 8] {
            introduce(&crowd, threads, kind);
            crowd.run(threads - 1..threads, &Map::new(kind), move |_, _| {
                let bytes = least_weight(kind);
                assert!(bytes <= unshared + 256, "{bytes} B on thread {threads}, {unshared} alone");
            });
        }
    });
}

#[derive(Clone, Copy, Debug)]
struct Emptying {
    entries: u64,
    /// `retain` keeps this many of the first entries. With none, `clear` is called.
    kept: u64,
    guard: GuardKind,
    /// The guard that another thread holds meanwhile.
    overlapping: Option<GuardKind>,
    /// Whether a thread that then sleeps does the emptying, in place of the reader.
    by_another_thread: bool,
}

#[test]
fn memory_returns_when_a_map_is_emptied_and_then_only_read() {
    const ENTRIES: u64 = 10_000;
    let (_alone, crowd) = (alone(), Crowd::new(2));
    let cases = [
        (ENTRIES, 0, Owned, None, false),
        (ENTRIES, 0, Local, Some(Local), false),
        (ENTRIES, 10, Nested, Some(Owned), true),
        (ENTRIES, 10, Local, None, true),
        (100, 0, Owned, Some(Nested), false),
    ];
    on_each(&EVERY, |kind| {
        let full = Map::filled(kind, 0..ENTRIES).weigh();
        for (entries, kept, guard, overlapping, by_another_thread) in cases {
            let case = Emptying { entries, kept, guard, overlapping, by_another_thread };
            let map = emptied(kind, &crowd, case);
            (0..100_000).for_each(|key| assert_eq!(map.contains(key, guard), key < kept));
            let (old, bytes) = (map.alive() - map.len(), map.weigh());
            assert!(
                old == 0 && bytes <= full / 8,
                "{old} old values, {bytes} of {full} B: {case:?}"
            );
        }
    });
}

fn emptied(kind: &Kind, crowd: &Crowd, case: Emptying) -> Map {
    let map = Map::filled(kind, 0..case.entries);
    let empty = move |map: &Map| match case.kept {
        0 => map.pin(case.guard).clear(),
        kept => map.pin(case.guard).retain_below(kept),
    };
    case.overlapping.inspect(|&guard| crowd.hold(0..1, &map, guard));
    match case.by_another_thread {
        true => crowd.run(1..2, &map, move |map, _| empty(map)),
        false => empty(&map),
    }
    crowd.release(0..1);
    map
}

const LARGE_VALUES: u64 = 3000;

#[test]
fn replacing_large_values_does_not_add_to_their_memory() {
    let _alone = alone();
    on_each(&LARGE, |kind| {
        let [fresh, replaced] = [(); 2].map(|()| Map::filled(kind, 0..LARGE_VALUES));
        (0..LARGE_VALUES).for_each(|key| replaced.insert(key));
        let (fresh, replaced) = (fresh.weigh(), replaced.weigh());
        assert!(replaced <= fresh + fresh / 8, "{replaced} B, and {fresh} before");
    });
}

#[test]
fn scattered_survivors_do_not_keep_the_memory_of_large_values() {
    let _alone = alone();
    on_each(&LARGE, |kind| {
        for one_in in [100, 4] {
            let [full, thinned] = [(); 2].map(|()| Map::filled(kind, 0..LARGE_VALUES));
            let removed = (0..LARGE_VALUES).filter(|key| key % one_in > 0 && thinned.remove(*key));
            let due = removed.count() * kind.value_size * 3 / 4;
            thinned.finish_rebuild();
            let (full, thinned) = (full.weigh(), thinned.weigh());
            assert!(thinned + due <= full, "{thinned} of {full} B are left for one in {one_in}");
        }
    });
}

#[test]
fn memory_returns_once_the_survivors_of_a_burst_have_been_replaced() {
    const BURST: u64 = 200_000;
    let _alone = alone();
    on_each([&NUMBERS, &EVERY[0], &EVERY[3]], |kind| {
        let (peak, map) = (Map::filled(kind, 0..BURST).weigh(), Map::filled(kind, 0..BURST));
        (0..BURST).filter(|key| key % 1000 > 0).for_each(|key| assert!(map.remove(key)));
        for turnover in 0..10 {
            for survivor in (0..BURST).step_by(1000).map(|key| key + turnover * BURST) {
                assert!(map.remove(survivor));
                map.insert(survivor + BURST);
            }
        }
        (0..10_000).for_each(|key| assert!(!map.contains(key, Local)));
        let left = map.weigh();
        assert!(left < peak / 10, "{left} of {peak} B are left");
    });
}

/// A failed allocation aborts the process, which is how this test fails.
#[test]
fn inserts_that_try_reserve_has_allowed_do_not_run_out_of_memory() {
    fn fill_until_refused<V>(value: fn() -> V, bytes: usize) -> usize {
        let map = dhash_map::HashMap::new();
        allocator::with_budget(bytes, || {
            while map.try_reserve(500).is_ok() {
                (0..500).for_each(|_| _ = map.pin().insert(map.len(), value()));
            }
        });
        map.len()
    }

    let _alone = alone();
    for bytes in (300_000..2_000_000).step_by(61_000) {
        assert!(fill_until_refused(|| [0u64; 6], bytes) > bytes / 300);
        assert!(fill_until_refused(|| [0u64; 20], bytes) > bytes / 600);
    }
}

#[test]
fn reserved_room_outlasts_maintenance_until_the_map_is_shrunk() {
    let _alone = alone();
    let map = dhash_map::HashMap::new();
    map.try_reserve(50_000).unwrap();
    for _ in 0..2 {
        (0..50_000).for_each(|key| _ = map.pin().insert(key, [key; 6]));
        map.pin().clear();
        map.flush();
    }
    let fill = || (0..50_000).for_each(|key| _ = map.pin().insert(key, [key; 6]));
    allocator::with_budget(50_000 * 32, fill);
    map.pin().clear();
    map.flush();
    let freed = allocator::bytes_freed(|| {
        map.shrink_to_fit();
        map.flush();
    });
    assert!(freed > 50_000 * 48, "{freed} B");
}
