//! Floods set the defence off and cost little; ordinary keys do not set it off.

use std::sync::{Arc, Barrier, Mutex};
use std::thread;

use dhash_map::HashFunctionKind::{FastKeyed, SipHash, User};
use dhash_map::{AnyState, Builder, DHashMap, RebuildCause, ResizeMode, Stats};

use crate::support::*;

on_every_bucket!(
    a_flood_costs_few_comparisons_whatever_the_hasher,
    without_the_defence_a_flood_fills_one_bucket,
    a_flood_from_several_threads_is_beaten,
    an_attacker_who_learns_every_secret_ends_on_siphash,
    the_fast_keyed_function_gives_way_to_siphash_after_a_flood,
    regular_integers_raise_no_alarm_after_a_flood,
    a_flood_during_growth_is_beaten,
    the_write_that_ends_a_rebuild_begins_the_remedy_but_does_not_carry_it,
    the_write_that_ends_a_rebuild_does_not_hurry_one_that_has_just_begun,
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
    let stats = finish_rebuild(map);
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

        let stats = finish_rebuild(&map);
        assert_eq!((stats.collision_rebuilds, stats.hash_function), (1, FastKeyed));
        assert_spread::<B>(&stats);
        let alarms = log.take().into_iter().filter(|r| r.cause == RebuildCause::Collisions);
        let functions: Vec<_> = alarms.map(|report| (report.keyed, report.hash_function)).collect();
        assert_eq!(functions, [(true, FastKeyed)]);
    }
}

fn without_the_defence_a_flood_fills_one_bucket<B: TestBucket>() {
    let map: Map<B> = builder().hasher(folding()).auto_rehash(false).build();
    fill(&map, (0..500).map(twin));
    let stats = finish_rebuild(&map);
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
    finish_rebuild(map);
    // An alarm is dropped if its thread finds another one beginning a rebuild.
    fill(map, [twin(KEYS)]);
    let stats = finish_rebuild(map);
    assert_eq!(stats.hash_function, FastKeyed);
    assert_spread::<B>(&stats);
    assert_holds(map, (0..=KEYS).map(twin));
}

/// Plays an attacker with a perfect side channel, who can see whether two keys share a bucket
/// under the secrets now in use. Floods one bucket of an empty map, and leaves the map empty.
fn aim_a_flood<B: TestBucket>(map: &Map<B>) -> Stats {
    let before = map.stats();
    fill(map, [0]);
    let shares_its_bucket = |&candidate: &u64| {
        fill(map, [candidate]);
        let longest = map.stats().longest_bucket;
        empty_out(map, candidate..candidate + 1);
        longest == 2
    };
    let neighbours: Vec<_> = (1..KEYS).filter(shares_its_bucket).take(200).collect();
    assert_eq!((neighbours.len(), map.stats().rebuilds), (200, before.rebuilds));

    fill(map, neighbours.iter().copied());
    let stats = finish_rebuild(map);
    assert_spread::<B>(&stats);
    assert_holds(map, neighbours.into_iter().chain([0]));
    map.pin().clear();
    stats
}

fn an_attacker_who_learns_every_secret_ends_on_siphash<B: TestBucket>() {
    let map: Map<B> = builder().buckets(32).auto_resize(false).build();
    for (round, function) in (1..).zip([User, User, FastKeyed, SipHash, SipHash]) {
        let stats = aim_a_flood(&map);
        assert_eq!((stats.collision_rebuilds, stats.hash_function), (round, function));
        assert_eq!(stats.keyed, function != User);
    }
}

fn the_fast_keyed_function_gives_way_to_siphash_after_a_flood<B: TestBucket>() {
    let map: Map<B> = builder().hasher(folding()).buckets(32).auto_resize(false).build();
    fill(&map, (0..200).map(twin));
    assert_eq!(finish_rebuild(&map).hash_function, FastKeyed);
    map.pin().clear();
    let stats = aim_a_flood(&map);
    assert_eq!((stats.collision_rebuilds, stats.hash_function), (2, SipHash));
    assert_eq!(map.rebuild().run().unwrap().hash_function, SipHash);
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
        (cost, finish_rebuild(&map))
    };
    let ((ordinary, _), (flooded, stats)) = (cost_of(|n| n + 4 * KEYS), cost_of(twin));
    assert_eq!((stats.collision_rebuilds, stats.hash_function), (1, FastKeyed));
    assert_spread::<B>(&stats);
    assert!(flooded <= 3 * ordinary, "{flooded} against {ordinary}");
}

/// Floods a map during a resize until the resize is over, and checks that the last insert has done
/// no more than its own share of the next rebuild. A resize hashes no key, and that rebuild does.
fn flood_until_a_resize_ends<B: TestBucket>(map: &Map<B>) {
    fill(map, 1..=KEYS);
    // With more buckets the flood would lose neighbours, and might be short enough for chance again.
    map.rebuild().buckets(map.stats().buckets).start().unwrap();
    let mut twins = (0..KEYS).map(twin);
    while map.stats().rebuilds == 0 {
        let hashed = hashes(|| fill(map, twins.next()));
        assert!(hashed <= 2 * PIECE, "one insert hashed {hashed} keys");
    }
    assert!(map.stats().rebuilding);
}

const PIECE: usize = 16;

fn with_small_pieces<B: TestBucket>() -> Builder<DHashMap<Key, u64, B>, AnyState> {
    let builder = builder().hasher(folding()).capacity(2 * KEYS as usize);
    builder.resize_mode(ResizeMode::Incremental(PIECE))
}

fn the_write_that_ends_a_rebuild_begins_the_remedy_but_does_not_carry_it<B: TestBucket>() {
    let map: Map<B> = with_small_pieces().build();
    flood_until_a_resize_ends(&map);
    let stats = finish_rebuild(&map);
    assert_eq!((stats.rebuilds, stats.collision_rebuilds), (2, 1));
    assert_spread::<B>(&stats);
}

fn the_write_that_ends_a_rebuild_does_not_hurry_one_that_has_just_begun<B: TestBucket>() {
    let target = Arc::new(Mutex::new(None::<Arc<Map<B>>>));
    let once = Arc::clone(&target);
    let overtake = move |_: &_| {
        if let Some(map) = once.lock().unwrap().take() {
            on_another_thread(move || map.rebuild().start()).unwrap();
        }
    };
    let map: Arc<Map<B>> = Arc::new(with_small_pieces().on_rebuild(overtake).build());
    *target.lock().unwrap() = Some(Arc::clone(&map));
    flood_until_a_resize_ends(&map);
}

fn keys_that_no_hasher_can_part_cause_few_rebuilds<B: TestBucket>() {
    let keys = INDISTINCT..INDISTINCT + 1500;
    let map: Map<B> = builder().build();
    fill(&map, keys.clone());
    for _ in 0..3 {
        empty_out(&map, keys.end - 300..keys.end);
        fill(&map, keys.end - 300..keys.end);
    }
    let (stats, ordinary) = (finish_rebuild(&map), filled::<B>(1500).stats());
    assert_eq!((stats.collision_rebuilds, stats.hash_function), (2, SipHash));
    assert!(stats.rebuilds <= ordinary.rebuilds + 3, "{stats:?} against {ordinary:?}");
    assert!(stats.buckets <= 2 * ordinary.buckets, "{stats:?} against {ordinary:?}");
    assert_holds(&map, keys);
}

fn a_new_hasher_replaces_the_keyed_function<B: TestBucket>() {
    let map: Map<B> = builder().hasher(folding()).build();
    fill(&map, (0..1000).map(twin));
    assert_eq!(map.rebuild().run().unwrap().hash_function, FastKeyed);
    let report = map.rebuild().hasher(AnyState::default()).run().unwrap();
    assert_eq!((report.keyed, report.hash_function), (false, User));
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

fn regular_integers_raise_no_alarm_after_a_flood<B: TestBucket>() {
    for stride in [1, 3, 1 << 12, 1 << 32, 1 << 47] {
        let map: Map<B> = builder().hasher(hasher_of(|_| 7)).build();
        fill(&map, (0..KEYS).map(|n| n * stride));
        let stats = finish_rebuild(&map);
        assert_eq!((stats.collision_rebuilds, stats.hash_function), (1, FastKeyed));
        assert_spread::<B>(&stats);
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
