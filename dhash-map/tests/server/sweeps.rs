//! What writers leave behind, and long guards that get in the way of clearing it up.

use std::sync::{Arc, Barrier};
use std::thread;

use dhash_map::line::Line;
use dhash_map::{DHashMap, Epoch, Guard, HashMap};

use crate::rig::*;

/// Enough for a thread to earn a cache of its own.
const MANY_WRITES: u64 = 200;

fn replace(map: &HashMap<u64, Arc<()>>, value: &Arc<()>, times: u64) {
    (0..times).for_each(|_| _ = map.pin().insert(0, Arc::clone(value)));
}

/// Runs `work` on threads with small stacks, which stay alive until all have done it.
fn on_live_threads(threads: usize, work: impl Fn(u64) + Sync) {
    let (barrier, work) = (&Barrier::new(threads), &work);
    thread::scope(|scope| {
        for index in 0..threads as u64 {
            let thread = thread::Builder::new().stack_size(64 << 10);
            thread.spawn_scoped(scope, move || (work(index), barrier.wait())).unwrap();
        }
    });
}

#[test]
fn len_copes_with_many_writers_and_forgets_them() {
    let _alone = alone();
    let (map, threads) = (HashMap::new(), 1000);
    let long = map.owned_guard();
    on_live_threads(threads, |index| {
        (0..MANY_WRITES).for_each(|_| _ = map.pin().insert(index, ()));
        assert!(!map.is_empty());
    });
    drop(long);
    (0..5000).for_each(|_| assert_eq!(map.len(), threads));
    assert_eq!(allocator::calls(|| assert_eq!(map.len(), threads)), 0, "it still lists caches");
}

#[test]
fn frequent_maintenance_does_not_put_off_the_sweep() {
    let _alone = alone();
    let (map, early, late) = (HashMap::new(), Arc::new(()), Arc::new(()));
    let long = map.owned_guard();
    on_live_threads(20, |_| replace(&map, &early, MANY_WRITES));
    drop(long);
    for _ in 0..100 {
        replace(&map, &late, 100);
        map.pin().retain(|_, _| false);
    }
    assert_eq!(Arc::strong_count(&early), 1);
}

#[test]
fn two_refreshed_guards_hold_nothing_back() {
    let _alone = alone();
    let (map, value) = (HashMap::new(), Arc::new(()));
    let guards = [(); 2].map(|()| (map.owned_guard(), replace(&map, &value, 10_000)).0);
    map.flush();
    let _refreshed = guards.map(|mut guard| (guard.refresh(), guard));
    map.flush();
    assert!(Arc::strong_count(&value) <= 2 + GARBAGE_PER_WRITER);
}

#[test]
fn lookups_on_one_of_many_epoch_maps_keep_no_memory_beside_a_long_guard() {
    let _alone = alone();
    let maps = [(); 20].map(|()| DHashMap::<u64, u64, Line<Epoch>>::new());
    maps.iter().for_each(|map| _ = map.pin().insert(0, 0));
    let (last, barrier) = (&maps[19], Barrier::new(2));
    let calls = thread::scope(|scope| {
        scope.spawn(|| drop((last.guard(), barrier.wait(), barrier.wait())));
        barrier.wait();
        (0..2000).for_each(|value| _ = last.pin().insert(0, value));
        let look_up = || (0..100_000).for_each(|_| assert!(last.pin().contains_key(&0)));
        look_up();
        (allocator::calls(look_up), barrier.wait()).0
    });
    assert_eq!(calls, 0, "calls to the allocator");
}

#[test]
fn one_flush_is_enough_on_epoch_after_many_threads() {
    let _alone = alone();
    let (map, value) = (DHashMap::<u64, Arc<()>, Line<Epoch>>::new(), Arc::new(()));
    let long = map.guard();
    for _ in 0..300 {
        thread::scope(|scope| scope.spawn(|| map.pin().contains_key(&0)).join().unwrap());
    }
    drop(long);
    map.pin().insert(0, Arc::clone(&value));
    map.pin().remove(&0);
    map.flush();
    assert_eq!(Arc::strong_count(&value), 1);
}
