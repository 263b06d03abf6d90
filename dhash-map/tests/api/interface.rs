//! Inference, bounds and the standard traits.

#![cfg(feature = "line")]

use std::hash::{BuildHasher, DefaultHasher, RandomState};
use std::iter::FusedIterator;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;
use std::sync::Arc;
use std::thread;

use dhash_map::{
    AnyState, DefaultState, Equivalent, HashMap, HashMapBuilder, HashMapRef, HashSet, LocalGuard,
    Operation,
};

use crate::support::*;

on_every_bucket!(
    racing_updates_are_atomic,
    a_clone_keeps_the_settings_and_the_callback,
    equality_looks_at_keys_and_values,
    a_lost_race_gives_the_value_back,
    a_borrowed_hasher_outlives_the_rebuild_that_replaces_it,
    extend_keeps_what_its_source_yielded_before_a_panic,
);

fn racing_updates_are_atomic<B: TestBucket>() {
    let map: Map<B> = builder().build();
    let count = || {
        for n in 0..8000 {
            map.pin().update_or_insert(Key(n % 8), |total| total + 1, 1);
        }
    };
    while_repeating(
        || assert!(map.rebuild().run().is_ok()),
        || thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(count)))),
    );
    assert_eq!(sorted(map.pin().values().copied()), [3000; 8]);
}

fn a_clone_keeps_the_settings_and_the_callback<B: TestBucket>() {
    let log = Log::default();
    let map: Map<B> = builder().buckets(37).auto_resize(false).on_rebuild(log.callback()).build();
    fill(&map, 0..10);
    let copy = map.clone();
    fill(&copy, 10..5000);
    assert_eq!((copy.stats().buckets, map.len()), (37, 10));
    copy.rebuild().run().unwrap();
    assert_eq!(log.take().len(), 1);
}

fn equality_looks_at_keys_and_values<B: TestBucket>() {
    let map = filled::<B>(5);
    assert_eq!(map, filled(5));
    assert_ne!(map, filled(6));
    assert_ne!(map, (0..5).map(|n| (Key(n), 0)).collect());
    assert_ne!(map, (0..5).map(|n| (Key(n + 1), n)).collect());
}

fn a_lost_race_gives_the_value_back<B: TestBucket>() {
    let map = filled::<B>(0);
    let pinned = map.pin();
    let overtaken = |n| pinned.get_or_insert(Key(n), 10) + 1;
    assert_eq!(pinned.try_insert_with(Key(1), || overtaken(1)), Err(&10));
    assert_eq!(pinned.get_or_insert_with(Key(2), || overtaken(2)), &10);
    assert_eq!(pinned.update_or_insert_with(Key(3), |n| n * 2, || overtaken(3)), &20);

    let double = |&n: &u64| {
        if n == 20 {
            pinned.insert(Key(3), 7);
        }
        2 * n
    };
    assert_eq!(pinned.modify(&Key(3), double), Some(&14));
    assert_eq!(pinned.modify(&Key(3), |_| *pinned.remove(&Key(3)).unwrap()), None);
    assert!(!pinned.contains_key(&Key(3)));
}

#[test]
fn types_are_inferred() {
    let map = HashMap::new();
    map.pin().insert(1, 2);
    let first = HashMap::builder().buckets(10).hasher(RandomState::new()).build();
    let second = HashMap::builder().hasher(RandomState::new()).auto_resize(false).build();
    first.pin().insert(1, 2);
    second.pin().insert(1, 2);
    assert_eq!(first, second);

    let pinned: HashMapRef<'_, i32, i32, DefaultState, LocalGuard<'_>> = map.pin();
    let builder: HashMapBuilder<i32, i32> = HashMap::builder();
    assert_ne!(*pinned.map(), builder.build());
}

#[test]
fn nothing_needs_to_be_clone_static_or_send() {
    #[derive(PartialEq, Eq, Hash)]
    struct Name<'a>(&'a str);
    struct Unique;
    impl BuildHasher for Unique {
        type Hasher = DefaultHasher;
        fn build_hasher(&self) -> DefaultHasher {
            DefaultHasher::new()
        }
    }

    let text = String::from("local");
    let map = HashMap::with_hasher(Unique);
    map.pin().insert(Name(&text), (Rc::new(1), Unique));
    map.rebuild().hasher(Unique).run().unwrap();
    assert_eq!(*map.pin().get(&Name("local")).unwrap().0, 1);
}

#[test]
fn lookups_take_borrowed_and_equivalent_keys() {
    #[derive(Hash)]
    struct Parts<'a>(&'a str, u8);
    impl Equivalent<(String, u8)> for Parts<'_> {
        fn equivalent(&self, key: &(String, u8)) -> bool {
            (self.0, self.1) == (&key.0, key.1)
        }
    }

    let pairs = HashSet::from([("a".to_owned(), 1)]);
    assert!(!pairs.pin().contains(&Parts("a", 2)) && pairs.pin().remove(&Parts("a", 1)));
    let words = HashMap::from([("a".to_owned(), 1)]);
    assert!(words.pin().get_many(["b", "a"]).eq([None, Some(&1)]));
}

#[test]
fn inserting_again_keeps_the_stored_key() {
    let (first, second) = (Rc::new(1), Rc::new(1));
    let (map, set) = (HashMap::from([(first.clone(), 1)]), HashSet::from([first.clone()]));
    assert_eq!(map.pin().insert(second.clone(), 2), Some(&1));
    assert!(!set.pin().insert(second.clone()));
    assert_eq!((Rc::strong_count(&first), Rc::strong_count(&second)), (3, 1));
}

#[test]
fn a_partly_used_owning_iterator_drops_the_rest() {
    let value = Rc::new(());
    let map: HashMap<_, _> = (0..500).map(|n| (n, value.clone())).collect();
    map.pin().insert(0, value.clone());
    map.rebuild().start().unwrap();
    map.help_rebuild(200);
    let mut entries = map.into_iter();
    let taken = entries.next();
    assert_eq!((entries.len(), Rc::strong_count(&value)), (499, 501));
    drop((taken, entries));
    assert_eq!(Rc::strong_count(&value), 1);
}

#[test]
fn an_unused_iterator_does_not_keep_its_guard_borrowed() {
    let map = HashMap::from([(1, 2)]);
    let pinned = map.pin();
    let (mut entries, mut batch) = (pinned.iter(), pinned.get_many([&1]));
    assert_eq!((entries.next(), batch.next()), (Some((&1, &2)), Some(Some(&2))));
    drop(pinned);
}

#[test]
fn a_shared_reference_can_be_extended() {
    let (map, set) = (HashMap::new(), HashSet::new());
    (&map).extend([(1, 2)]);
    (&map).extend([(&1, &3)]);
    (&set).extend([1]);
    (&set).extend(&[1]);
    assert_eq!((map, set), (HashMap::from([(1, 3)]), HashSet::<i32>::from([1])));
}

#[test]
fn maps_pins_and_guards_are_unwind_safe() {
    fn check(_: impl UnwindSafe + RefUnwindSafe) {}

    let (map, set) = (HashMap::from([(1, 2)]), HashSet::from([1]));
    check((map.pin(), map.pin_owned(), set.pin(), map.guard(), map.owned_guard()));
    check((map, set));
}

#[test]
fn get_many_knows_how_many_results_are_left() {
    fn check(mut results: impl ExactSizeIterator + FusedIterator) {
        for left in (0..=100).rev().chain([0]) {
            assert_eq!((results.len(), results.next().is_some()), (left, left > 0));
        }
    }

    check(HashMap::from([(1, 2)]).pin().get_many(&[1; 100]));
}

#[test]
fn a_builder_can_be_cloned() {
    let builder = HashSet::<u8>::builder().buckets(37);
    assert_eq!([builder.clone(), builder].map(|b| b.build().stats().buckets), [37; 2]);
}

#[test]
fn debug_output_looks_like_std() {
    let (map, set) = (HashMap::from([(1, 2)]), HashSet::from([1]));
    assert_eq!(format!("{map:?} {set:?}"), "{1: 2} {1}");
    let (map, set) = (map.pin(), set.pin());
    let iterators = format!("{:?} {:?} {:?}", map.iter(), map.values(), set.iter());
    assert_eq!(iterators, "[(1, 2)] [2] [1]");
    let error: &dyn std::error::Error = &map.try_insert(1, 3).unwrap_err();
    assert_eq!(error.to_string(), "the key already has a value");
}

#[test]
#[should_panic(expected = "cannot remove an absent key")]
fn compute_cannot_remove_what_is_absent() {
    HashMap::<i32, i32>::new().pin().compute(1, |_| Operation::<_, ()>::Remove);
}

fn a_borrowed_hasher_outlives_the_rebuild_that_replaces_it<B: TestBucket>() {
    let seeds = [1u64, 2, 3].map(Arc::new);
    let hasher = |index: usize| {
        let seed = Arc::clone(&seeds[index]);
        AnyState::from_fn(move |_| *seed)
    };
    let are_alive = || seeds.each_ref().map(|seed| Arc::strong_count(seed) > 1);
    let map: Map<B> = builder().hasher(hasher(0)).build();
    let first = map.hasher();
    map.rebuild().hasher(hasher(1)).run().unwrap();
    map.rebuild().hasher(hasher(2)).run().unwrap();
    map.flush();
    assert_eq!(are_alive(), [true, false, true]);

    // The constant hasher floods the map, which then changes to a keyed function.
    fill(&map, 0..500);
    assert!(finish_rebuild(&map).keyed);
    assert_eq!([first, map.hasher()].map(|state| state.hash_one(Key(0))), [1, 3]);
    drop(map);
    assert_eq!(are_alive(), [false; 3]);
}

fn extend_keeps_what_its_source_yielded_before_a_panic<B: TestBucket>() {
    for yielded in [0, 1, 31, 32, 33, 500] {
        let source = || {
            (0..1000).map(move |n| match n < yielded {
                true => (Key(n), n),
                false => resume_unwind(Box::new(())),
            })
        };
        let (mut exclusive, mut shared) = (filled::<B>(0), &filled::<B>(0));
        assert!(catch_unwind(AssertUnwindSafe(|| exclusive.extend(source()))).is_err());
        assert!(catch_unwind(AssertUnwindSafe(|| shared.extend(source()))).is_err());
        assert_holds(&exclusive, 0..yielded);
        assert_holds(shared, 0..yielded);
    }
}

#[test]
fn a_pinned_map_and_a_guard_can_shorten_their_lifetimes() {
    type Pinned<'map> = HashMapRef<'map, u8, u8, DefaultState, LocalGuard<'map>>;
    fn shorten<'short, 'long: 'short>(
        both: (Pinned<'long>, LocalGuard<'long>),
    ) -> (Pinned<'short>, LocalGuard<'short>) {
        both
    }
    let map = HashMap::from([(1, 2)]);
    let (pinned, guard) = shorten((map.pin(), map.guard()));
    assert_eq!((pinned.get(&1), map.get(&1, &guard)), (Some(&2), Some(&2)));
}
