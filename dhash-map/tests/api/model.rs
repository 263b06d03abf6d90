//! Seeded random sequences of every operation, checked against the standard library.

use std::collections::{HashMap, HashSet};

use dhash_map::{AnyState, Builder, Compute, DHashMap, DHashSet, Operation, Rebuild, RebuildError};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::support::{Key, Map, Set, TestBucket, hasher_of, sorted};

on_every_bucket!(a_map_agrees_with_std, a_set_agrees_with_std);

const SEEDS: u64 = if cfg!(dhash_emulated) { 6 } else { 48 };
const STEPS: usize = 2500;

/// Calls a method in one of its two forms, and passes the result on while it is still guarded.
macro_rules! either_form {
    ($rng:expr, $on:ident.$method:ident($($argument:expr),*), |$result:pat_param| $check:expr) => {
        if $rng.random() {
            match $on.pin().$method($($argument),*) { $result => $check }
        } else {
            match $on.$method($($argument,)* &$on.guard()) { $result => $check }
        }
    };
}

/// Names the seed of a run that fails.
struct Run(u64);

impl Drop for Run {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("failed with seed {}", self.0);
        }
    }
}

fn key_space(seed: u64) -> u64 {
    [6, 150, 3000][seed as usize % 3]
}

fn any_hasher(rng: &mut SmallRng) -> AnyState {
    match rng.random_range(0..4) {
        0 => hasher_of(|n| n),
        1 => hasher_of(|n| n % 7),
        2 => AnyState::new(std::hash::RandomState::new()),
        _ => AnyState::default(),
    }
}

fn any_settings<T>(builder: Builder<T>, rng: &mut SmallRng) -> Builder<T, AnyState> {
    let builder =
        builder.auto_resize(rng.random_range(0..4) > 0).auto_rehash(rng.random_range(0..4) > 0);
    match rng.random_range(0..3) {
        0 => builder.buckets(rng.random_range(1..300)),
        1 => builder.capacity(rng.random_range(0..300)),
        _ => builder,
    }
    .hasher(any_hasher(rng))
}

fn any_rebuild<V, B: TestBucket>(
    mut rebuild: Rebuild<'_, Key, V, B, AnyState>,
    rng: &mut SmallRng,
) {
    if rng.random() {
        rebuild = rebuild.buckets(rng.random_range(1..2000));
    }
    if rng.random() {
        rebuild = rebuild.hasher(any_hasher(rng));
    }
    match rng.random_range(0..4) {
        0 => assert!(rebuild.run().is_ok()),
        1 => assert!(matches!(rebuild.try_run(), Ok(_) | Err(RebuildError::Busy))),
        _ => assert!(matches!(rebuild.start(), Ok(()) | Err(RebuildError::Busy))),
    }
}

fn a_map_agrees_with_std<B: TestBucket>() {
    for seed in 0..SEEDS {
        let (_run, rng) = (Run(seed), &mut SmallRng::seed_from_u64(seed));
        let mut map: Map<B> = any_settings(DHashMap::builder(), rng).build();
        let mut model = HashMap::new();
        for _ in 0..STEPS {
            match rng.random_range(0..40) {
                0 => any_rebuild(map.rebuild(), rng),
                1 => whole_map_step(&mut map, &mut model, key_space(seed), rng),
                _ => one_key_step(&map, &mut model, Key(rng.random_range(0..key_space(seed))), rng),
            }
            assert_eq!((map.len(), map.is_empty()), (model.len(), model.is_empty()));
        }
        assert_eq!(sorted(map), sorted(model));
    }
}

fn one_key_step<B: TestBucket>(
    map: &Map<B>,
    model: &mut HashMap<Key, u64>,
    key: Key,
    rng: &mut SmallRng,
) {
    let (old, new) = (model.get(&key).copied(), rng.random_range(0..1000));
    let (was, entry) = (old.as_ref(), old.as_ref().map(|value| (&key, value)));
    let bumped = old.map(|value| value + 1);
    macro_rules! expect {
        ($method:ident($($argument:expr),*) == $result:expr => $value_after:expr) => {{
            either_form!(rng, map.$method($($argument),*), |got| assert_eq!(got, $result));
            $value_after
        }};
    }
    let (kept, upserted) = (old.unwrap_or(new), bumped.unwrap_or(new));
    let after = match rng.random_range(0..17) {
        0 => expect!(get(&key) == was => old),
        1 => expect!(get_key_value(&key) == entry => old),
        2 => expect!(contains_key(&key) == old.is_some() => old),
        3..=5 => expect!(insert(key, new) == was => Some(new)),
        6 => {
            let occupied = |current| Err(dhash_map::OccupiedError { current, not_inserted: new });
            expect!(try_insert(key, new) == was.map_or(Ok(&new), occupied) => Some(kept))
        }
        7 => expect!(try_insert_with(key, || new) == was.map_or(Ok(&new), Err) => Some(kept)),
        8 => expect!(get_or_insert(key, new) == &kept => Some(kept)),
        9 => expect!(get_or_insert_with(key, || new) == &kept => Some(kept)),
        10 if rng.random() => expect!(modify(&key, |n| n + 1) == bumped.as_ref() => bumped),
        10 => expect!(update(key, |n| n + 1) == bumped.as_ref() => bumped),
        11 => expect!(update_or_insert(key, |n| n + 1, new) == &upserted => Some(upserted)),
        12 => expect!(update_or_insert_with(key, |n| n + 1, || new) == &upserted => Some(upserted)),
        13 if rng.random() => expect!(remove(&key) == was => None),
        13 => expect!(remove_entry(&key) == entry => None),
        14 => {
            let spared = entry.filter(|(_, value)| *value % 2 == 1);
            let result = spared.map_or(Ok(entry), Err);
            expect!(remove_if(&key, |_, n| n % 2 == 0) == result => spared.and(old))
        }
        _ => {
            let (operation, result, after): (fn(u64) -> _, _, _) =
                match (rng.random_range(0..3), entry) {
                    (0, _) => (|_| Operation::Abort(7), Compute::Aborted(7), old),
                    (_, None) => (Operation::Insert, Compute::Inserted(&key, &new), Some(new)),
                    (1, Some((_, n))) => (|_| Operation::Remove, Compute::Removed(&key, n), None),
                    (_, Some(old)) => {
                        (Operation::Insert, Compute::Updated { old, new: (&key, &new) }, Some(new))
                    }
                };
            let decide = |shown: Option<(&Key, &u64)>| {
                assert_eq!(shown, entry);
                operation(new)
            };
            expect!(compute(key, decide) == result => after)
        }
    };
    match after {
        Some(value) => model.insert(key, value),
        None => model.remove(&key),
    };
}

fn whole_map_step<B: TestBucket>(
    map: &mut Map<B>,
    model: &mut HashMap<Key, u64>,
    keys: u64,
    rng: &mut SmallRng,
) {
    let batch: Vec<_> =
        (0..rng.random_range(0..400u64)).map(|n| (Key(rng.random_range(0..keys)), n)).collect();
    match rng.random_range(0..16) {
        0 if rng.random() => {
            either_form!(rng, map.clear(), |()| model.clear());
        }
        1 => {
            let divisor = rng.random_range(1..5);
            let keep = |key: &Key, value: &u64| (key.0 + value).is_multiple_of(divisor);
            either_form!(rng, map.retain(keep), |()| model.retain(|key, value| keep(key, value)));
        }
        2 => either_form!(rng, map.reserve(batch.len()), |()| ()),
        3 => map.try_reserve(batch.len()).unwrap(),
        4 => map.shrink_to_fit(),
        5 => map.flush(),
        6 => assert_eq!(map.help_rebuild(batch.len()), map.stats().rebuilding),
        7 => {
            let copy = map.clone();
            assert!(copy == *map);
            *map = copy;
        }
        8 => *map = std::mem::take(map).into_iter().collect(),
        9 | 10 => {
            map.extend(batch.iter().copied());
            model.extend(batch);
        }
        11 => {
            let (pinned, keys) = (map.pin(), batch.iter().map(|(key, _)| key));
            assert!(pinned.get_many(keys.clone()).eq(keys.map(|key| model.get(key))));
        }
        12 => either_form!(rng, map.keys(), |got| assert_eq!(sorted(got), sorted(model.keys()))),
        13 => {
            either_form!(rng, map.values(), |got| assert_eq!(sorted(got), sorted(model.values())));
        }
        _ => either_form!(rng, map.iter(), |got| assert_eq!(sorted(got), sorted(&*model))),
    }
}

fn a_set_agrees_with_std<B: TestBucket>() {
    for seed in 0..SEEDS {
        let (_run, rng) = (Run(seed), &mut SmallRng::seed_from_u64(seed));
        let mut set: Set<B> = any_settings(DHashSet::builder(), rng).build();
        let mut model = HashSet::new();
        for _ in 0..STEPS {
            let key = Key(rng.random_range(0..key_space(seed)));
            let held = model.contains(&key);
            match rng.random_range(0..40) {
                0 => any_rebuild(set.rebuild(), rng),
                1 => whole_set_step(&mut set, &mut model, key_space(seed), rng),
                2..8 => either_form!(rng, set.contains(&key), |got| assert_eq!(got, held)),
                8..14 => either_form!(rng, set.get(&key), |got| assert_eq!(got, model.get(&key))),
                14..22 => {
                    either_form!(rng, set.remove(&key), |got| assert_eq!(got, model.remove(&key)));
                }
                _ => either_form!(rng, set.insert(key), |got| assert_eq!(got, model.insert(key))),
            }
            assert_eq!((set.len(), set.is_empty()), (model.len(), model.is_empty()));
        }
        assert_eq!(sorted(set), sorted(model));
    }
}

fn whole_set_step<B: TestBucket>(
    set: &mut Set<B>,
    model: &mut HashSet<Key>,
    keys: u64,
    rng: &mut SmallRng,
) {
    let batch: Vec<_> =
        (0..rng.random_range(0..400u64)).map(|_| Key(rng.random_range(0..keys))).collect();
    let keep = |key: &Key| key.0 % 3 != batch.len() as u64 % 3;
    match rng.random_range(0..14) {
        0 => either_form!(rng, set.clear(), |()| model.clear()),
        1 => either_form!(rng, set.retain(keep), |()| model.retain(keep)),
        2 => either_form!(rng, set.reserve(batch.len()), |()| ()),
        3 => set.try_reserve(batch.len()).unwrap(),
        4 => set.shrink_to_fit(),
        5 => set.flush(),
        6 => assert_eq!(set.help_rebuild(batch.len()), set.stats().rebuilding),
        7 => {
            let copy = set.clone();
            assert!(copy == *set);
            *set = copy;
        }
        8 => *set = std::mem::take(set).into_iter().collect(),
        9 | 10 => {
            set.extend(&batch);
            model.extend(&batch);
        }
        _ => either_form!(rng, set.iter(), |got| assert_eq!(sorted(got), sorted(&*model))),
    }
}
