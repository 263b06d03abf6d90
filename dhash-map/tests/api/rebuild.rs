//! Rebuilds on request: what they change, what they report, and how they fail.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::thread;

use dhash_map::RebuildError::{AllocationFailed, Busy, CapacityOverflow, NotRequired, ZeroBuckets};
use dhash_map::{AnyState, RebuildCause};

use crate::allocator::without_room_for;
use crate::support::*;

on_every_bucket!(
    any_size_keeps_the_entries_where_they_are,
    the_new_hasher_is_the_one_in_use,
    with_no_options_it_reseeds,
    impossible_sizes_leave_the_map_as_it_was,
    the_builder_refuses_impossible_sizes,
    a_condition_is_asked_once_the_rebuild_is_ours,
    a_panicking_condition_leaves_the_map_free,
    each_way_to_ask_treats_a_running_rebuild_in_its_own_way,
    several_threads_can_help,
    asking_from_a_condition_is_busy,
    asking_from_the_callback_is_busy,
    asking_from_a_movers_hash_is_busy,
);

const KEYS: u64 = 3000;

fn any_size_keeps_the_entries_where_they_are<B: TestBucket>() {
    let log = Log::default();
    let map: Map<B> = builder().buckets(9).auto_resize(false).on_rebuild(log.callback()).build();
    fill(&map, 0..300);
    let pinned = map.pin();
    let before = Vec::from_iter(&pinned);
    let mut old = 9;
    for (done, new) in (1..).zip([1, 2, 3, 127, 128, 129, 10_007, 1]) {
        let report = map.rebuild().buckets(new).run().unwrap();
        assert_eq!((report.old_buckets, report.new_buckets), (old, new));
        assert_eq!(report.cause, RebuildCause::Requested);
        assert!(log.take().iter().map(|r| (r.old_buckets, r.new_buckets)).eq([(old, new)]));
        assert_eq!((map.stats().buckets, map.stats().rebuilds), (new, done));
        for &(key, value) in &before {
            let now = pinned.get_key_value(key).unwrap();
            assert!(std::ptr::eq(key, now.0) && std::ptr::eq(value, now.1));
        }
        old = new;
    }
}

fn the_new_hasher_is_the_one_in_use<B: TestBucket>() {
    let map: Map<B> = builder().auto_rehash(false).build();
    fill(&map, 0..300);
    map.rebuild().hasher(hasher_of(|_| 0)).run().unwrap();
    assert_eq!(map.stats().longest_bucket, 300);
    assert_eq!(finish_rebuild(&map.clone()).longest_bucket, 300);
    map.rebuild().hasher(AnyState::default()).run().unwrap();
    assert!(map.stats().longest_bucket < 150);
    assert_holds(&map, 0..300);
}

fn with_no_options_it_reseeds<B: TestBucket>() {
    let map: Map<B> = builder().buckets(4).auto_resize(false).auto_rehash(false).build();
    fill(&map, 0..400);
    let longest_after_rebuild = |_| {
        let report = map.rebuild().run().unwrap();
        assert_eq!((report.old_buckets, report.new_buckets), (4, 4));
        map.stats().longest_bucket
    };
    // With one seed the lengths never change. With new ones, each repeats about one time in ten.
    let lengths = Vec::from_iter((0..16).map(longest_after_rebuild));
    assert!(lengths.iter().any(|&length| length != lengths[0]), "{lengths:?}");
}

fn impossible_sizes_leave_the_map_as_it_was<B: TestBucket>() {
    let map = filled::<B>(KEYS);
    let before = map.stats();
    without_room_for::<B>(12_345, || {
        let cases = [(0, ZeroBuckets), (usize::MAX, CapacityOverflow), (12_345, AllocationFailed)];
        for (buckets, error) in cases {
            let request = || map.rebuild().buckets(buckets).hasher(hasher_of(|_| 0));
            assert_eq!(request().run(), Err(error));
            assert_eq!(request().try_run(), Err(error));
            assert_eq!(request().start(), Err(error));
        }
        let additional = 12_345 * B::TARGET_LOAD - map.len();
        assert_eq!(map.try_reserve(additional), Err(AllocationFailed));
    });
    assert_eq!(map.stats(), before);
    assert_holds(&map, 0..KEYS);
    assert_eq!(map.rebuild().buckets(12_345).run().unwrap().new_buckets, 12_345);
}

fn the_builder_refuses_impossible_sizes<B: TestBucket>() {
    assert_eq!(builder::<B>().buckets(0).try_build().err(), Some(ZeroBuckets));
    assert_eq!(builder::<B>().capacity(usize::MAX).try_build().err(), Some(CapacityOverflow));
    without_room_for::<B>(12_345, || {
        assert_eq!(builder::<B>().buckets(12_345).try_build().err(), Some(AllocationFailed));
    });
    let panic = catch_unwind(|| drop(builder::<B>().buckets(0).build())).unwrap_err();
    assert!(panic.downcast_ref::<String>().unwrap().ends_with("needs at least one bucket"));
}

fn a_condition_is_asked_once_the_rebuild_is_ours<B: TestBucket>() {
    let map = filled::<B>(KEYS);
    let mend = || map.rebuild().buckets(5555).when(|stats| stats.buckets != 5555).run().err();
    let outcomes = thread::scope(|scope| [(); 4].map(|()| scope.spawn(mend)).map(|t| t.join()));
    let errors: Vec<_> = outcomes.into_iter().filter_map(Result::unwrap).collect();
    assert_eq!(errors, [NotRequired; 3]);
}

fn a_panicking_condition_leaves_the_map_free<B: TestBucket>() {
    let map = filled::<B>(10);
    assert!(catch_unwind(AssertUnwindSafe(|| map.rebuild().when(|_| panic!()).run())).is_err());
    assert!(map.rebuild().try_run().is_ok());
}

fn each_way_to_ask_treats_a_running_rebuild_in_its_own_way<B: TestBucket>() {
    let map: Map<B> = builder().capacity(KEYS as usize).build();
    let mut len = 0;
    while !map.help_rebuild(0) {
        fill(&map, [len]);
        len += 1;
    }
    assert_eq!(map.rebuild().try_run(), Err(Busy));
    assert_eq!(map.rebuild().buckets(5000).start(), Ok(()));
    assert_eq!((map.stats().rebuilds, map.stats().rebuilding), (1, true));

    assert_eq!(map.rebuild().try_run(), Err(Busy));
    assert_eq!(map.rebuild().start(), Err(Busy));
    let report = map.rebuild().buckets(6000).run().unwrap();
    assert_eq!((report.old_buckets, report.new_buckets), (5000, 6000));
    assert_eq!((map.stats().rebuilds, map.stats().rebuilding), (3, false));
    assert_holds(&map, 0..len);
}

fn several_threads_can_help<B: TestBucket>() {
    let map = filled::<B>(10 * KEYS);
    let before = map.stats().rebuilds;
    assert!(!map.help_rebuild(1));
    map.rebuild().hasher(AnyState::default()).start().unwrap();
    thread::scope(|scope| {
        for piece in [1, 50, 300, usize::MAX] {
            let map = &map;
            scope.spawn(move || {
                while map.help_rebuild(piece) {
                    thread::yield_now();
                }
            });
        }
    });
    assert_eq!(map.stats().rebuilds, before + 1);
    assert_holds(&map, 0..10 * KEYS);
}

/// Calls all that could wait for a rebuild, and returns whether each request was refused.
fn is_refused<B: TestBucket>(map: &Map<B>) -> bool {
    map.help_rebuild(usize::MAX);
    map.shrink_to_fit();
    map.try_reserve(100_000).unwrap();
    let ask = || map.rebuild();
    [ask().run().err(), ask().try_run().err(), ask().start().err()] == [Some(Busy); 3]
}

fn asking_from_a_condition_is_busy<B: TestBucket>() {
    let map = filled::<B>(KEYS);
    assert!(map.rebuild().when(|_| is_refused(&map)).run().is_ok());
    assert_holds(&map, 0..KEYS);
}

fn asking_from_the_callback_is_busy<B: TestBucket>() {
    let shared = Arc::new((OnceLock::<Weak<Map<B>>>::new(), Mutex::new(Vec::new())));
    let inner = Arc::clone(&shared);
    let map = builder().on_rebuild(move |_| {
        let refused = is_refused(&inner.0.get().unwrap().upgrade().unwrap());
        inner.1.lock().unwrap().push(refused);
    });
    let map = Arc::new(map.build());
    shared.0.set(Arc::downgrade(&map)).unwrap();
    map.rebuild().run().unwrap();
    assert_eq!(*shared.1.lock().unwrap(), [true]);
}

fn asking_from_a_movers_hash_is_busy<B: TestBucket>() {
    let (map, refused) = (Rc::new(filled::<B>(KEYS)), Rc::new(Cell::new(false)));
    let inner = (Rc::clone(&map), Rc::clone(&refused));
    on_next_hash(move || inner.1.set(is_refused(&inner.0)));
    map.rebuild().run().unwrap();
    assert!(refused.get());
    assert_holds(&map, 0..KEYS);
}
