//! What the locked set has beyond `DashSet`, whose methods `beside_dashmap` compares.

use std::hash::RandomState;

use dhash_map::locked::LockedSet;
use dhash_map::{michael, skiplist, waitfree};
use rayon::prelude::*;

use crate::support::{race, rounds, without_deadlock};

type Set = LockedSet<u64>;

#[test]
fn one_thread_adds_each_key_and_one_removes_it() {
    let (set, added, removed) = (Set::new(), Set::new(), Set::new());
    let keys = rounds(3000);
    let rebuild = || _ = set.rebuild().buckets(64).run();
    let add =
        |_| (0..keys).filter(|&key| set.insert(key)).for_each(|key| assert!(added.insert(key)));
    race(3, &add, &rebuild);
    assert!(set == added && set.len() as u64 == keys);

    let remove = |_| {
        (0..keys).filter_map(|key| set.remove(&key)).for_each(|key| assert!(removed.insert(key)))
    };
    race(3, &remove, &rebuild);
    assert!(set.is_empty() && removed == added && set != added);
}

#[test]
fn a_held_key_delays_no_other_and_no_rebuild() {
    without_deadlock(|| {
        let set = Set::from([1]);
        let held = set.get(&1).unwrap();
        (&set).extend(2..1000);
        set.rebuild().buckets(7).run().unwrap();
        assert_eq!((set.remove(&2), set.help_rebuild(1)), (Some(2), false));
        assert_eq!(format!("{held} {held:?}"), "1 1");
    });
}

#[test]
fn the_builder_configures_a_set() {
    let set = Set::builder().buckets(10).auto_resize(false).hasher(RandomState::new()).build();
    (&set).extend(0..500);
    let stats = set.stats();
    assert_eq!((stats.buckets, stats.len), (10, 500));
    assert!(Set::with_capacity(500).capacity() >= 500);
}

#[test]
fn iterators_and_debug_show_the_keys() {
    let set = Set::from_iter(0..10);
    let mut pass = (&set).into_iter();
    let first = *pass.next().unwrap();
    assert_eq!(pass.clone().map(|key| *key).sum::<u64>(), 45 - first);
    assert_eq!(pass.count(), 9);

    let mut keys = set.into_iter();
    keys.next();
    assert_eq!(keys.len(), 9);
    assert_eq!(format!("{:?}", Set::from([7])), "{7}");
}

#[test]
fn a_set_is_a_plain_sequence_whose_claimed_length_is_not_trusted() {
    assert_eq!(serde_json::to_string(&Set::from([7])).unwrap(), "[7]");
    let claim = serde::de::value::SeqDeserializer::<_, serde::de::value::Error>::new(Liar);
    assert!(<Set as serde::Deserialize>::deserialize(claim).unwrap().capacity() < 10_000);
}

/// Claims far more keys than it has.
struct Liar;

impl Iterator for Liar {
    type Item = u64;

    fn next(&mut self) -> Option<u64> {
        None
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (1 << 20, Some(1 << 20))
    }
}

#[test]
#[cfg_attr(dhash_sanitize, ignore = "the sanitizers cannot see rayon's synchronization")]
fn rayon_extends_a_set_in_place() {
    let mut set = Set::new();
    set.par_extend(0..3000);
    assert_eq!(set.par_iter().map(|key| *key).sum::<u64>(), 2999 * 3000 / 2);
}

#[expect(dead_code, reason = "it is enough that this compiles")]
fn every_bucket_has_a_set(
    sets: (michael::LockedSet<u64>, skiplist::LockedSet<u64>, waitfree::LockedSet<u64>),
) -> [Option<u64>; 3] {
    [sets.0.remove(&1), sets.1.remove(&1), sets.2.remove(&1)]
}
