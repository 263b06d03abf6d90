//! The results of each method.

use std::fmt::Debug;
use std::hash::{BuildHasher, Hash};

use dashmap::{DashMap, DashSet, Entry};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::dashmap;
use crate::beside_dashmap::{Key, Local, Log};
use crate::support::rounds;

type Map = DashMap<Key, u32, Local>;
type Set = DashSet<Key, Local>;

/// All that the generic functions know about a key. It leaves out `Clone`, `Send` and `Sync`.
trait BareKey: Hash + Eq + Debug + std::borrow::Borrow<u8> {}

impl BareKey for Key {}

/// Calls `call` with a random choice below `choices`, a random key and the round's number.
fn at_random(choices: u32, mut call: impl FnMut(u32, Key, u32)) {
    let mut random = SmallRng::seed_from_u64(1);
    for tag in 0..rounds(20_000) as u32 {
        call(random.random_range(0..choices), Key { id: random.random_range(0..40), tag }, tag);
    }
}

pub(crate) fn random_calls_on_a_map(log: &mut Log) {
    let map = Map::default();
    at_random(34, |choice, key, new| match choice {
        0..17 => call_map(&map, choice, key, new, log),
        17..32 => call_entry(map.entry(key), choice - 17, new, log),
        32 => call_entry(map.try_entry(key).unwrap(), new % 15, new, log),
        _ => call_every_entry(&map, new, log),
    });
}

fn call_map<K: BareKey, S: BuildHasher + Clone>(
    map: &DashMap<K, u32, S>,
    choice: u32,
    key: K,
    new: u32,
    log: &mut Log,
) {
    let id: u8 = *key.borrow();
    let bump = |value: &mut u32| {
        *value += 1;
        *value
    };
    match choice {
        0 => log.see(map.insert(key, new)),
        1 => log.see(map << (key, new)),
        2 => log.see(map.get(&id).as_ref().map(|held| held.pair())),
        3 => log.see(map.get_mut::<K>(&key).map(|mut held| bump(&mut held))),
        4 => log.see(map.try_get(&id).try_unwrap().as_ref().map(|held| (held.key(), held.value()))),
        5 => log.see(map.try_get_mut(&id).try_unwrap().map(|mut held| bump(held.value_mut()))),
        6 => log.see(map.view(&id, |key, value| format!("{key:?} {value}"))),
        7 => log.see((map.contains_key(&id), map.len(), map.is_empty())),
        8 => log.see(map.remove(&id)),
        9 => log.see(map - &id),
        10 => log.see(map.remove_if(&id, |_, value| value % 2 == 0)),
        11 => log.see(map.remove_if_mut(&id, |_, value| bump(value) % 2 == 0)),
        12 => map.alter(&id, |_, value| value / 2),
        13 => log.see((map & &id).then(|| *(map >> &id))),
        14 => log.see((map & &id).then(|| bump(&mut (map | &id)))),
        15 => log.see(map.get_mut(&id).map(|held| held.downgrade()).as_deref()),
        _ => log.see(map.get_mut(&id).as_mut().map(|held| held.pair_mut())),
    }
}

fn call_entry<K: BareKey>(entry: Entry<'_, K, u32>, choice: u32, new: u32, log: &mut Log) {
    log.see(entry.key());
    match (choice, entry) {
        (0, entry) => log.see(entry.into_key()),
        (1, entry) => log.see(entry.or_default().pair()),
        (2, entry) => log.see(entry.and_modify(|value| *value += 1).or_insert(new).pair()),
        (3, entry) => log.see(entry.or_insert_with(|| new).pair()),
        (4, entry) => log.see(entry.or_try_insert_with(|| Ok::<_, ()>(new)).as_deref()),
        (5, entry) => log.see(entry.or_try_insert_with(|| Err(new)).as_deref()),
        (6, entry) => log.see(entry.insert(new).pair()),
        (7, Entry::Occupied(entry)) => log.see((entry.key(), entry.get())),
        (8, Entry::Occupied(mut entry)) => log.see((entry.insert(new), entry.get_mut())),
        (9, Entry::Occupied(entry)) => log.see(entry.into_ref().pair()),
        (10, Entry::Occupied(entry)) => log.see(entry.into_key()),
        (11, Entry::Occupied(entry)) => log.see(entry.remove()),
        (12, Entry::Occupied(entry)) => log.see(entry.remove_entry()),
        (_, Entry::Occupied(entry)) => log.see(entry.replace_entry(new)),
        (7, Entry::Vacant(entry)) => log.see(entry.key()),
        (8 | 9, Entry::Vacant(entry)) => log.see(entry.into_key()),
        (_, Entry::Vacant(entry)) => log.see(entry.insert(new).pair()),
    }
}

fn call_every_entry<K: BareKey, S: BuildHasher + Clone>(
    map: &DashMap<K, u32, S>,
    round: u32,
    log: &mut Log,
) {
    match round % 16 {
        0 => map.clear(),
        1..4 => map.retain(|_, value| std::mem::replace(value, round) % 4 != 0),
        4..7 => map.alter_all(|_, value| value + 1),
        7..10 => map.iter_mut().for_each(|mut held| *held.pair_mut().1 += 2),
        _ => map.shrink_to_fit(),
    }
    log.see_in_any_order(Vec::from_iter(map).iter().map(|held| held.pair()));
}

pub(crate) fn random_calls_on_a_set(log: &mut Log) {
    let set = Set::default();
    at_random(200, |choice, key, _| call_set(&set, choice, key, log));
}

fn call_set<K: BareKey, S: BuildHasher + Clone>(
    set: &DashSet<K, S>,
    choice: u32,
    key: K,
    log: &mut Log,
) {
    let id: u8 = *key.borrow();
    match choice {
        0 => set.clear(),
        1 => set.retain(|key| *key.borrow() < id),
        2 => set.shrink_to_fit(),
        3..10 => log.see_in_any_order(Vec::from_iter(set.iter()).iter().map(|held| held.key())),
        10..40 => log.see(set.get(&id).as_deref()),
        40..70 => log.see((set.contains(&id), set.len(), set.is_empty())),
        70..100 => log.see(set.remove(&id)),
        100..130 => log.see(set.remove_if::<K>(&key, |key| key.borrow() % 2 == 0)),
        _ => log.see(set.insert(key)),
    }
}

pub(crate) fn entries_that_clone_their_key(log: &mut Log) {
    let map = Map::default();
    for tag in 0..2 {
        let entry = map.entry(Key { id: 1, tag }).insert_entry(tag);
        log.see((entry.key(), entry.get()));
    }
    let Entry::Vacant(entry) = map.entry(Key { id: 2, tag: 7 }) else { panic!("it is new") };
    log.see(entry.insert_entry(8).replace_entry(9));
    log.see_in_any_order(map);
}

pub(crate) fn whole_collections(log: &mut Log) {
    // Each id comes up more than once.
    let entries = |numbers: std::ops::Range<u32>| numbers.map(|n| (Key::from(n * 3), n));
    let mut map = Map::from_iter(entries(0..600));
    log.see_in_any_order(map.clone());
    map.retain(|key, _| key.id < 100);
    map.extend(entries(1000..1300));

    let mut pass = map.iter();
    pass.next();
    log.see((pass.clone().count(), pass.count()));

    let view = map.into_read_only();
    log.see((view.len(), view.is_empty(), view.capacity() >= view.len()));
    log.see((view.contains_key(&3), view.get(&4), view.get_key_value(&5)));
    log.see_in_any_order(view.iter());
    log.see_in_any_order(view.keys());
    log.see_in_any_order(view.values());
    log.see_in_any_order(view.clone().into_inner());

    let mut set = Set::from_iter(entries(0..600).map(|(key, _)| key));
    log.see_in_any_order(set.clone());
    set.retain(|key| key.id < 100);
    set.extend(entries(1000..1300).map(|(key, _)| key));
    log.see_in_any_order(set);
}

pub(crate) fn constructors_and_capacity(log: &mut Log) {
    let state = Local::default;
    let with_local = [
        Map::with_hasher(state()),
        Map::with_hasher_and_shard_amount(state(), 1024),
        Map::with_capacity_and_hasher(500, state()),
        Map::with_capacity_and_hasher_and_shard_amount(500, state(), 2),
    ];
    let with_std: [DashMap<u64, u64>; 4] = [
        DashMap::new(),
        DashMap::with_shard_amount(1024),
        DashMap::with_capacity(500),
        DashMap::with_capacity_and_shard_amount(500, 2),
    ];
    log.see(with_local.map(|map| map.capacity() >= 500));
    log.see(with_std.map(|map| map.capacity() >= 500));
    let sets = [Set::with_hasher(state()), Set::with_capacity_and_hasher(500, state())];
    log.see(sets.map(|set| (set.capacity() >= 500, set.hash_usize(&"text"))));
    let sets: [DashSet<u64>; 2] = [DashSet::new(), DashSet::with_capacity(500)];
    log.see(sets.map(|set| set.capacity() >= 500));

    let mut map = Map::default();
    log.see((map.hash_usize(&"text"), map.hasher().hash_one(1)));
    log.see((map.try_reserve(500), map.capacity() >= 500));
    log.see(map.try_reserve(usize::MAX));
    map.shrink_to_fit();
    log.see((map.capacity(), map.into_read_only().capacity(), Set::default().capacity()));

    for wanted in 0..20 {
        let (mut reserved, filled) =
            (Map::default(), Map::from_iter((0..wanted).map(|n| (Key::from(n), n))));
        let wanted = wanted as usize;
        reserved.try_reserve(wanted).unwrap();
        let rooms = [
            reserved.capacity(),
            filled.capacity(),
            Map::with_capacity_and_hasher(wanted, state()).capacity(),
            Set::with_capacity_and_hasher(wanted, state()).capacity(),
        ];
        log.see(rooms.map(|room| (room >= wanted, room == 0)));
    }
}

pub(crate) fn lookups_that_do_not_wait(log: &mut Log) {
    let map = Map::from_iter([(Key::from(1), 1)]);
    let mut try_all = || {
        log.see(map.try_get(&1).is_locked());
        log.see(map.try_get_mut(&1).is_present());
        log.see(map.try_entry(Key::from(1)).is_some());
    };
    let writer = map.get_mut(&1).unwrap();
    try_all();
    let reader = writer.downgrade();
    try_all();
    drop(reader);
    try_all();
    log.see((map.try_get(&2).is_absent(), *map.try_get(&1).unwrap()));
}
