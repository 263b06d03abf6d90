//! What a thread that waits, or an iterator that rests, keeps in memory.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::sync::mpsc;

use dhash_map::locked::{Entry, LockedDHashMap, LockedMap};

use crate::support::{Map, alongside, let_it_wait};

thread_local! {
    /// The bytes that this thread has allocated, less those that it has freed.
    static BYTES: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: it passes each call on.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        BYTES.set(BYTES.get() + layout.size().cast_signed());
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        BYTES.set(BYTES.get() - layout.size().cast_signed());
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Enough entries to take a megabyte, were they all kept.
const CHURN: u64 = 40_000;
const BOUND: isize = 256 << 10;

/// How much this thread's memory grows while entries come and go.
fn growth_under_churn<V>(map: &LockedMap<u64, V>, value: fn() -> V) -> isize {
    let before = BYTES.get();
    for key in 100..100 + CHURN {
        map.insert(key, value());
        map.remove_value(&key);
    }
    BYTES.get() - before
}

#[test]
fn a_thread_that_waits_keeps_only_its_own_entry() {
    let calls: [fn(&Map); 5] = [
        |map| _ = map.insert(1, 2),
        |map| _ = map.get(&1),
        |map| _ = map.remove_if(&1, |_, _| false),
        |map| map.retain(|_, _| true),
        |map| _ = serde_json::to_string(map),
    ];
    for (index, call) in calls.into_iter().enumerate() {
        let map = Map::from([(1, 1)]);
        let held = map.get_mut(&1);
        let mut growth = 0;
        alongside(&[&|| call(&map)], || {
            let_it_wait();
            growth = growth_under_churn(&map, || 0);
            drop(held);
        });
        assert!(growth < BOUND, "call {index} kept {growth} bytes");
    }
}

#[test]
fn an_idle_iterator_and_a_running_closure_keep_nothing() {
    let map = Map::from([(1, 1), (2, 2)]);
    let mut pass = map.iter();
    let first = *pass.next().unwrap();
    assert!(growth_under_churn(&map, || 0) < BOUND);
    assert_eq!(first + pass.map(|value| *value).sum::<u64>(), 3);
    assert!(map.view(&1, |_, _| growth_under_churn(&map, || 0)).unwrap() < BOUND);
}

#[test]
fn an_entry_takes_no_more_room_than_in_the_lock_free_map() {
    fn bytes_of<M: FromIterator<(u64, u64)>>() -> isize {
        let before = BYTES.get();
        let _map = M::from_iter((0..10_000).map(|key| (key, key)));
        BYTES.get() - before
    }
    let (locked, lock_free) = (bytes_of::<Map>(), bytes_of::<dhash_map::HashMap<u64, u64>>());
    assert!(locked < lock_free + 20_000, "{locked} bytes against {lock_free}");
}

/// The second comparison of each insert finds the key that the first one denied, so the insert
/// makes a node that the bucket refuses.
#[test]
fn the_node_of_an_insert_that_loses_a_race_is_freed() {
    thread_local!(static ANSWER: Cell<bool> = const { Cell::new(true) });

    #[derive(Eq)]
    struct Late;

    impl Hash for Late {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }

    impl PartialEq for Late {
        fn eq(&self, _: &Self) -> bool {
            ANSWER.replace(true)
        }
    }

    let map = LockedDHashMap::<_, _, dhash_map::michael::Michael>::new();
    map.insert(Late, 0);
    let before = BYTES.get();
    for round in 0..CHURN {
        ANSWER.set(false);
        assert_eq!(map.insert(Late, round + 1), Some(round));
    }
    assert!(BYTES.get() - before < BOUND);
}

#[test]
fn the_room_of_a_forgotten_vacant_entry_is_freed_with_the_map() {
    let before = BYTES.get();
    for round in 0..200 {
        let map = LockedMap::<u64, [u8; 5000]>::new();
        std::mem::forget(map.entry(1));
        if round % 2 == 0 {
            assert_eq!(map.into_iter().count(), 0);
        }
    }
    assert!(BYTES.get() - before < BOUND);
}

#[test]
fn the_room_of_large_values_is_freed() {
    assert!(growth_under_churn(&LockedMap::new(), || [0u8; 1000]) < BOUND);
}

/// A removal through an entry may not drop an old table's hasher, so it frees nothing itself.
#[test]
fn entries_that_are_all_removed_on_another_thread_are_freed() {
    let map = Map::new();
    let ((send, entries), (acknowledge, removed)) = (mpsc::channel(), mpsc::channel());
    let growth = std::thread::scope(|scope| {
        let remover = scope.spawn(move || {
            for batch in entries {
                drop::<Vec<Entry<'_, u64, u64>>>(batch);
                acknowledge.send(()).unwrap();
            }
            BYTES.get()
        });
        let before = BYTES.get();
        for _ in 0..CHURN / 100 {
            send.send(Vec::from_iter((0..100).map(|key| map.entry(key)))).unwrap();
            removed.recv().unwrap();
        }
        drop(send);
        remover.join().unwrap() + BYTES.get() - before
    });
    assert!(growth < BOUND, "{growth} bytes");
}

#[test]
fn a_reader_with_a_small_stack_frees_entries_with_large_values() {
    let map = LockedMap::<u64, [u8; 1 << 18]>::new();
    std::thread::scope(|scope| {
        let on_stack = |bytes| std::thread::Builder::new().stack_size(bytes);
        let write = || (0..4).for_each(|key| _ = (map.insert(key, [1; _]), map.remove(&key)));
        on_stack(32 << 20).spawn_scoped(scope, write).unwrap().join().unwrap();
        let read = || (0..10_000).filter(|key| map.contains_key(key)).count();
        assert_eq!(on_stack(128 << 10).spawn_scoped(scope, read).unwrap().join().unwrap(), 0);
    });
}
