//! The table follows the entry count, and keeps a size that was asked for.

use std::sync::Barrier;
use std::thread;

use dhash_map::{AnyState, RebuildCause, RebuildError};

use crate::allocator::without_room_for;
use crate::support::*;

on_every_bucket!(
    it_grows_and_shrinks_with_its_entries,
    it_grows_under_one_long_pin,
    it_grows_while_others_hold_guards_and_iterators,
    lookups_finish_a_rebuild_that_writers_left,
    lookups_do_no_work_when_both_policies_are_off,
    one_write_moves_only_a_piece,
    hovering_at_a_threshold_does_not_thrash,
    a_size_that_was_asked_for_is_a_floor,
    a_size_that_was_guessed_is_no_floor,
    reserved_room_needs_no_growth,
    capacity_is_what_the_table_holds_before_it_grows,
    growth_that_finds_no_memory_is_tried_again,
);

const KEYS: u64 = 10_000;

#[track_caller]
fn assert_fits<B: TestBucket>(map: &Map<B>) {
    let stats = map.stats();
    let capacity = stats.buckets * B::TARGET_LOAD;
    // A rebuild that is under way may not have caught up, and tiny tables do not shrink.
    assert!(stats.len <= 2 * capacity && capacity <= (16 * stats.len).max(256), "{stats:?}");
}

fn it_grows_and_shrinks_with_its_entries<B: TestBucket>() {
    let log = Log::default();
    let map: Map<B> = builder().on_rebuild(log.callback()).build();
    for start in (0..KEYS).step_by(1000) {
        fill(&map, start..start + 1000);
        assert_fits(&map);
    }
    finish_rebuild(&map);
    let growths = log.take();
    assert!((5..=15).contains(&growths.len()), "{growths:?}");
    assert!(growths.iter().all(|r| r.cause == RebuildCause::Growth));

    empty_out(&map, 100..KEYS);
    assert_fits(&map);
    let shrinks = log.take();
    assert!(shrinks.iter().all(|r| r.cause == RebuildCause::Shrink), "{shrinks:?}");
    assert_holds(&map, 0..100);
}

fn it_grows_under_one_long_pin<B: TestBucket>() {
    let map: Map<B> = builder().build();
    let pinned = map.pin();
    let first = pinned.get_or_insert(Key(0), 0);
    fill(&map, 1..KEYS);
    assert_fits(&map);
    assert!(std::ptr::eq(first, pinned.get(&Key(0)).unwrap()));
}

fn it_grows_while_others_hold_guards_and_iterators<B: TestBucket>() {
    let (map, step) = (filled::<B>(10), Barrier::new(2));
    let stats = thread::scope(|scope| {
        scope.spawn(|| {
            let (pinned, _owned) = (map.pin(), map.owned_guard());
            let mut values = pinned.values();
            let first = values.next();
            step.wait();
            step.wait();
            let old = first.into_iter().chain(values).copied().filter(|&n| n < 10);
            assert_eq!(sorted(old), sorted(0..10));
        });
        step.wait();
        fill(&map, 10..KEYS);
        let stats = map.stats();
        step.wait();
        stats
    });
    assert!(stats.len <= 2 * stats.buckets * B::TARGET_LOAD, "{stats:?}");
}

fn lookups_finish_a_rebuild_that_writers_left<B: TestBucket>() {
    let map: Map<B> = builder().capacity(KEYS as usize).build();
    fill(&map, 0..KEYS + 70);
    assert!(map.stats().rebuilding);
    assert_holds(&map, 0..KEYS + 70);
    assert_eq!((map.stats().rebuilding, map.stats().rebuilds), (false, 1));
}

fn lookups_do_no_work_when_both_policies_are_off<B: TestBucket>() {
    let map: Map<B> = builder().capacity(2000).auto_resize(false).auto_rehash(false).build();
    fill(&map, 0..2000);
    half_rebuild(&map);
    (0..5).for_each(|_| assert_holds(&map, 0..2000));
    assert!(map.stats().rebuilding);
}

fn one_write_moves_only_a_piece<B: TestBucket>() {
    let map = filled::<B>(KEYS);
    map.rebuild().start().unwrap();
    let mut writes = 0;
    while map.help_rebuild(0) {
        map.pin().insert(Key(0), 0);
        writes += 1;
        assert!(writes < KEYS, "writes do not carry the rebuild");
    }
    assert!(writes > KEYS / 500, "{writes} writes moved everything");
}

fn hovering_at_a_threshold_does_not_thrash<B: TestBucket>() {
    let map: Map<B> = builder().build();
    let mut len = 0;
    while len < 1000 || !map.help_rebuild(0) {
        fill(&map, [len]);
        len += 1;
    }
    let grown = finish_rebuild(&map);
    for _ in 0..20 {
        empty_out(&map, len / 2..len);
        fill(&map, len / 2..len);
    }
    assert_eq!(finish_rebuild(&map).rebuilds, grown.rebuilds);
}

fn a_size_that_was_asked_for_is_a_floor<B: TestBucket>() {
    const ENTRIES: usize = 4096;
    let buckets = ENTRIES / B::TARGET_LOAD;
    let (reserved, rebuilt): (Map<B>, Map<B>) = (builder().build(), builder().build());
    reserved.pin().reserve(ENTRIES);
    rebuilt.rebuild().buckets(buckets).run().unwrap();
    let with_capacity = Map::<B>::with_capacity_and_hasher(ENTRIES, AnyState::default());
    for map in [builder().buckets(buckets).build(), with_capacity, reserved, rebuilt] {
        fill(&map, 0..KEYS);
        empty_out(&map, 10..KEYS);
        // Shrinking by less than half is not worth a rebuild.
        assert!((buckets..2 * buckets).contains(&finish_rebuild(&map).buckets));
        map.shrink_to_fit();
        assert_eq!(map.stats().buckets, 10usize.div_ceil(B::TARGET_LOAD));

        fill(&map, 10..KEYS);
        map.pin().retain(|key, _| key.0 < 10);
        assert_fits(&map);
        assert_holds(&map, 0..10);
    }
}

fn a_size_that_was_guessed_is_no_floor<B: TestBucket>() {
    let entries = || (0..KEYS).map(|n| (Key(n), n));
    let (collected, mut extended): (Map<B>, Map<B>) = (entries().collect(), Map::default());
    extended.extend(entries());
    assert_eq!((finish_rebuild(&collected).rebuilds, finish_rebuild(&extended).rebuilds), (0, 1));
    for map in [collected.clone(), collected, extended] {
        map.pin().clear();
        assert_fits(&map);
    }
}

fn reserved_room_needs_no_growth<B: TestBucket>() {
    let map = filled::<B>(100);
    map.try_reserve(KEYS as usize - 100).unwrap();
    let reserved = map.stats();
    fill(&map, 100..KEYS);
    assert_eq!(finish_rebuild(&map).rebuilds, reserved.rebuilds);
    assert_eq!(map.try_reserve(usize::MAX), Err(RebuildError::CapacityOverflow));
    assert_holds(&map, 0..KEYS);
}

fn growth_that_finds_no_memory_is_tried_again<B: TestBucket>() {
    const BUCKETS: usize = 777;
    let map: Map<B> = builder().buckets(BUCKETS).build();
    let overfull = (BUCKETS * B::TARGET_LOAD * 5 / 4) as u64;
    without_room_for::<B>(2 * BUCKETS, || fill(&map, 0..overfull));
    assert_eq!(finish_rebuild(&map).buckets, BUCKETS);
    fill(&map, overfull..2 * overfull);
    assert!(finish_rebuild(&map).buckets >= 2 * BUCKETS);
    assert_holds(&map, 0..2 * overfull);
}

fn capacity_is_what_the_table_holds_before_it_grows<B: TestBucket>() {
    let map: Map<B> = builder().capacity(1001).build();
    let capacity = map.capacity();
    assert!((1001..1001 + B::TARGET_LOAD).contains(&capacity), "{capacity}");
    fill(&map, 0..capacity as u64);
    assert_eq!((finish_rebuild(&map).rebuilds, map.capacity()), (0, capacity));

    fill(&map, [KEYS]);
    assert_eq!(map.capacity(), 2 * capacity);
    map.shrink_to_fit();
    assert_eq!(map.capacity(), capacity + B::TARGET_LOAD);
}
