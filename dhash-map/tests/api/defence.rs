//! Floods set the defence off and cost little; ordinary keys do not set it off.

use std::sync::Barrier;
use std::thread;

use dhash_map::{AnyState, RebuildCause, Stats};

use crate::support::*;

on_every_bucket!(
    a_flood_costs_few_comparisons_whatever_the_hasher,
    without_the_defence_a_flood_fills_one_bucket,
    a_flood_from_several_threads_is_beaten,
    an_attacker_who_learns_each_seed_meets_the_keyed_function,
    a_flood_during_growth_is_beaten,
    keys_that_no_hasher_can_part_cause_few_rebuilds,
    a_new_hasher_replaces_the_keyed_function,
    regular_integers_raise_no_alarm,
    many_threads_on_a_tiny_map_raise_no_alarm,
    copying_in_iteration_order_raises_no_alarm,
    a_fixed_table_at_load_200_raises_no_alarm,
);

type NthKey = fn(u64) -> u64;

const KEYS: u64 = 20_000;

/// A fixed hasher that is good for small numbers, and gives zero for every [`twin`].
fn folding() -> AnyState {
    hasher_of(|n| (n >> 32) ^ (n & 0xFFFF_FFFF))
}

fn twin(n: u64) -> u64 {
    (n + 1) << 32 | (n + 1)
}

#[track_caller]
fn assert_spread<B: TestBucket>(stats: &Stats) {
    let load = stats.len.div_ceil(stats.buckets).max(B::TARGET_LOAD);
    assert!(stats.longest_bucket <= 3 * load + 16, "{stats:?}");
}

#[track_caller]
fn assert_no_alarm<B: TestBucket>(map: &Map<B>) {
    let stats = settle(map);
    assert_eq!((stats.collision_rebuilds, stats.keyed), (0, false));
    assert_spread::<B>(&stats);
}

fn cost_to_fill_and_read<B: TestBucket>(map: &Map<B>, key: NthKey) -> usize {
    comparisons(|| {
        fill(map, (0..KEYS).map(key));
        assert_holds(map, (0..KEYS).map(key));
    })
}

fn a_flood_costs_few_comparisons_whatever_the_hasher<B: TestBucket>() {
    let ordinary = cost_to_fill_and_read(&builder::<B>().build(), |n| n);
    let truncating_identity = hasher_of(|n| n & 0xFFFF_FFFF);
    let attacks: [(_, NthKey); _] =
        [(hasher_of(|_| 7), |n| n), (folding(), twin), (truncating_identity, |n| n << 32)];
    for (hasher, key) in attacks {
        let log = Log::default();
        let map: Map<B> = builder().hasher(hasher).on_rebuild(log.callback()).build();
        let flooded = cost_to_fill_and_read(&map, key);
        assert!(flooded <= 3 * ordinary, "{flooded} against {ordinary}");

        let stats = settle(&map);
        assert_eq!((stats.collision_rebuilds, stats.keyed), (1, true));
        assert_spread::<B>(&stats);
        let alarms = log.take().into_iter().filter(|r| r.cause == RebuildCause::Collisions);
        assert_eq!(alarms.map(|report| report.keyed).collect::<Vec<_>>(), [true]);
    }
}

fn without_the_defence_a_flood_fills_one_bucket<B: TestBucket>() {
    let map: Map<B> = builder().hasher(folding()).auto_rehash(false).build();
    fill(&map, (0..500).map(twin));
    let stats = settle(&map);
    assert_eq!((stats.longest_bucket, stats.collision_rebuilds), (500, 0));
    assert_holds(&map, (0..500).map(twin));
}

fn a_flood_from_several_threads_is_beaten<B: TestBucket>() {
    let map: &Map<B> = &builder().hasher(folding()).build();
    thread::scope(|scope| {
        for first in 0..4 {
            scope.spawn(move || fill(map, (first..KEYS).step_by(4).map(twin)));
        }
    });
    settle(map);
    // An alarm is dropped if its thread finds another one beginning a rebuild.
    fill(map, [twin(KEYS)]);
    let stats = settle(map);
    assert!(stats.keyed);
    assert_spread::<B>(&stats);
    assert_holds(map, (0..=KEYS).map(twin));
}

fn an_attacker_who_learns_each_seed_meets_the_keyed_function<B: TestBucket>() {
    const BUCKETS: usize = 64;
    let map: Map<B> = builder().buckets(BUCKETS).auto_resize(false).build();
    let mut candidates = 0..;
    for (round, keyed) in [(1, false), (2, false), (3, true), (4, true)] {
        // Iteration begins with the first bucket, and so gives away who is in it.
        let mut first_of_a_batch = || {
            fill(&map, candidates.by_ref().take(BUCKETS));
            let first = map.pin().keys().next().unwrap().0;
            map.pin().clear();
            first
        };
        let neighbours: Vec<_> = (0..400).map(|_| first_of_a_batch()).collect();
        assert_eq!(map.stats().collision_rebuilds, round - 1);

        fill(&map, neighbours.iter().copied());
        let stats = settle(&map);
        assert_eq!((stats.collision_rebuilds, stats.keyed), (round, keyed));
        assert_spread::<B>(&stats);
        assert_holds(&map, neighbours);
        map.pin().clear();
    }
}

fn a_flood_during_growth_is_beaten<B: TestBucket>() {
    let present = 3 * KEYS + 200;
    let cost_of = |key: NthKey| {
        let map: Map<B> = builder().hasher(folding()).capacity(3 * KEYS as usize).build();
        fill(&map, 1..=present);
        assert!(map.stats().rebuilding);
        let cost = comparisons(|| {
            fill(&map, (0..KEYS).map(key));
            assert_holds(&map, (1..=present).chain((0..KEYS).map(key)));
        });
        (cost, settle(&map))
    };
    let ((ordinary, _), (flooded, stats)) = (cost_of(|n| n + 4 * KEYS), cost_of(twin));
    assert_eq!((stats.collision_rebuilds, stats.keyed), (1, true));
    assert_spread::<B>(&stats);
    assert!(flooded <= 3 * ordinary, "{flooded} against {ordinary}");
}

fn keys_that_no_hasher_can_part_cause_few_rebuilds<B: TestBucket>() {
    let keys = INDISTINCT..INDISTINCT + 1500;
    let map: Map<B> = builder().build();
    fill(&map, keys.clone());
    for _ in 0..3 {
        empty_out(&map, keys.end - 300..keys.end);
        fill(&map, keys.end - 300..keys.end);
    }
    let (stats, ordinary) = (settle(&map), filled::<B>(1500).stats());
    assert_eq!(stats.collision_rebuilds, 1);
    assert!(stats.rebuilds <= ordinary.rebuilds + 2, "{stats:?} against {ordinary:?}");
    assert!(stats.buckets <= 2 * ordinary.buckets, "{stats:?} against {ordinary:?}");
    assert_holds(&map, keys);
}

fn a_new_hasher_replaces_the_keyed_function<B: TestBucket>() {
    let map: Map<B> = builder().hasher(folding()).build();
    fill(&map, (0..1000).map(twin));
    assert!(map.rebuild().run().unwrap().keyed);
    assert!(!map.rebuild().hasher(AnyState::default()).run().unwrap().keyed);
    assert_spread::<B>(&map.stats());
    assert_holds(&map, (0..1000).map(twin));
}

fn regular_integers_raise_no_alarm<B: TestBucket>() {
    for stride in [1, 3, 1 << 12, 1 << 32, 1 << 47] {
        for hasher in [AnyState::default(), hasher_of(|n| n)] {
            let map: Map<B> = builder().hasher(hasher).build();
            fill(&map, (0..KEYS).map(|n| n * stride));
            assert_no_alarm(&map);
        }
    }
}

fn many_threads_on_a_tiny_map_raise_no_alarm<B: TestBucket>() {
    const THREADS: u64 = 16;
    for _ in 0..10 {
        let map: &Map<B> = &builder().buckets(1).build();
        let ready = &Barrier::new(THREADS as usize);
        thread::scope(|scope| {
            for thread in 0..THREADS {
                scope.spawn(move || {
                    ready.wait();
                    fill(map, thread * 200..(thread + 1) * 200);
                });
            }
        });
        assert_no_alarm(map);
        assert_holds(map, 0..THREADS * 200);
    }
}

fn copying_in_iteration_order_raises_no_alarm<B: TestBucket>() {
    let hasher = AnyState::default();
    let [source, copy]: [Map<B>; 2] = [(); 2].map(|()| builder().hasher(hasher.clone()).build());
    fill(&source, 0..KEYS);
    fill(&copy, source.pin().values().copied());
    assert_no_alarm(&copy);
    assert_no_alarm(&source.clone());
}

fn a_fixed_table_at_load_200_raises_no_alarm<B: TestBucket>() {
    let map: Map<B> = builder().buckets(100).auto_resize(false).build();
    fill(&map, 0..100 * 200);
    assert_no_alarm(&map);
    assert_eq!((map.stats().buckets, map.stats().rebuilds), (100, 0));
}
