//! A key that is present throughout a pass is seen exactly once.

use std::sync::Arc;
use std::thread;

use dhash_map::{AnyState, HashMap};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::support::*;

on_every_bucket!(
    a_pass_survives_rebuilds_between_its_steps,
    a_pass_may_begin_at_any_point_of_a_rebuild,
    whole_map_operations_are_exact_under_endless_rebuilds,
    a_pass_ends_though_it_keeps_inserting,
    a_cloned_iterator_goes_on_from_the_same_place,
    a_batch_of_lookups_follows_rebuilds_and_writes,
    an_owned_iterator_is_returned_and_finished_on_another_thread,
);

const KEYS: u64 = 3000;

fn a_pass_survives_rebuilds_between_its_steps<B: TestBucket>() {
    let map = filled::<B>(KEYS);
    let mut sizes = [7000, 40, 333, 1024].into_iter().cycle();
    let pinned = map.pin();
    let seen = pinned.values().enumerate().map(|(step, &n)| {
        if step % 200 == 0 {
            map.rebuild().buckets(sizes.next().unwrap()).hasher(AnyState::default()).run().unwrap();
        }
        n
    });
    assert_eq!(sorted(seen), sorted(0..KEYS));
}

fn a_pass_may_begin_at_any_point_of_a_rebuild<B: TestBucket>() {
    let map = filled::<B>(KEYS);
    for moved_before in [0, 1, 100, 1500, 2500] {
        for moved_per_step in [0, 1, 3, 1000] {
            map.rebuild().hasher(AnyState::default()).start().unwrap();
            assert!(map.help_rebuild(moved_before));
            let (pinned, mut further_rebuilds) = (map.pin(), 0..3);
            let seen = pinned.values().copied().inspect(|_| {
                if !map.help_rebuild(moved_per_step) && further_rebuilds.next().is_some() {
                    map.rebuild().start().unwrap();
                }
            });
            assert_eq!(sorted(seen), sorted(0..KEYS), "{moved_before}, {moved_per_step}");
            finish_rebuild(&map);
        }
    }
}

fn whole_map_operations_are_exact_under_endless_rebuilds<B: TestBucket>() {
    let map = filled::<B>(KEYS);
    let (mut rng, passing) = (SmallRng::seed_from_u64(1), 10 * KEYS..10 * KEYS + 50);
    let disturb = || {
        let buckets = rng.random_range(100..4000);
        map.rebuild().buckets(buckets).hasher(AnyState::default()).start().unwrap();
        fill(&map, passing.clone());
        empty_out(&map, passing.clone());
        finish_rebuild(&map);
    };
    let lasting = |map: &Map<B>| sorted(map.pin().values().copied().filter(|&n| n < KEYS));
    while_repeating(disturb, || {
        let enough = map.stats().rebuilds + 30;
        while map.stats().rebuilds < enough {
            assert_eq!(lasting(&map), sorted(0..KEYS));
            assert_eq!(lasting(&map.clone()), sorted(0..KEYS));

            let mut offered = Vec::new();
            map.pin().retain(|_, &n| {
                offered.extend((n < KEYS).then_some(n));
                !(KEYS / 2..KEYS).contains(&n)
            });
            assert_eq!(sorted(offered), sorted(0..KEYS));
            fill(&map, KEYS / 2..KEYS);
        }
    });
}

fn a_pass_ends_though_it_keeps_inserting<B: TestBucket>() {
    let map = filled::<B>(KEYS);
    let (pinned, mut fresh) = (map.pin(), KEYS..);
    let seen: Vec<_> = (pinned.values().copied())
        .inspect(|_| fill(&map, fresh.by_ref().take(2)))
        .take(100 * KEYS as usize)
        .collect();
    assert!(seen.len() < 100 * KEYS as usize);
    assert_eq!(sorted(seen.into_iter().filter(|&n| n < KEYS)), sorted(0..KEYS));
}

fn a_cloned_iterator_goes_on_from_the_same_place<B: TestBucket>() {
    let map = filled::<B>(KEYS);
    half_rebuild(&map);
    let pinned = map.pin();
    let mut keys = pinned.keys();
    assert!(keys.nth(999).is_some());
    let twin = keys.clone();
    let rest = sorted(&mut keys);
    assert_eq!((rest.len(), keys.next()), (KEYS as usize - 1000, None));
    map.rebuild().run().unwrap();
    assert_eq!(sorted(twin), rest);
}

fn a_batch_of_lookups_follows_rebuilds_and_writes<B: TestBucket>() {
    let map = filled::<B>(KEYS);
    let (pinned, keys) = (map.pin(), Vec::from_iter((0..300).map(Key)));
    for len in 0..70 {
        assert!(pinned.get_many(&keys[..len]).map(Option::unwrap).copied().eq(0..len as u64));
    }
    let mut results = pinned.get_many(&keys);
    for n in 0..300 {
        match n % 50 {
            10 => half_rebuild(&map),
            30 => assert!(map.rebuild().hasher(AnyState::default()).run().is_ok()),
            _ => {}
        }
        // The batch has read this key already, and must still see what happens to it now.
        let spared = pinned.remove_if(&Key(n), |_, n| n % 3 == 0).err().map(|(_, value)| value);
        assert_eq!(results.size_hint(), (300 - n as usize, Some(300 - n as usize)));
        assert_eq!(results.next(), Some(spared));
    }
    assert_eq!(results.next(), None);
}

fn an_owned_iterator_is_returned_and_finished_on_another_thread<B: TestBucket>() {
    fn values<B: TestBucket>(map: &Map<B>) -> impl Iterator<Item = u64> + Send {
        map.iter_owned().inspect(|entry| assert_eq!(entry.key().0, **entry)).map(|entry| *entry)
    }
    let map = filled::<B>(KEYS);
    let mut rest = values(&map);
    let mut seen = Vec::from_iter(rest.by_ref().take(1000));
    half_rebuild(&map);
    thread::scope(|scope| drop(scope.spawn(|| seen.extend(rest))));
    assert_eq!(sorted(seen), sorted(0..KEYS));
}

#[test]
fn an_owned_entry_outlives_its_iterator_and_its_removal() {
    let value = Arc::new("value");
    let map = HashMap::from([("key".to_owned(), Arc::clone(&value))]);
    let entry = map.iter_owned().next().unwrap();
    map.pin().remove("key");
    map.flush();
    assert_eq!(Arc::strong_count(&value), 2);
    assert_eq!(entry.pair(), (&"key".to_owned(), &value));

    thread::scope(|scope| drop(scope.spawn(|| drop(entry))));
    map.flush();
    assert_eq!(Arc::strong_count(&value), 1);
}
