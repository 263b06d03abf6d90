//! A panic in user code loses no other entry and leaves no lock held.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use dhash_map::locked::LockedMap;

use crate::support::{Map, is_bare, sorted, without_deadlock};

fn fail() -> ! {
    resume_unwind(Box::new("a planned panic"))
}

fn panics(call: &dyn Fn()) -> bool {
    catch_unwind(AssertUnwindSafe(call)).is_err()
}

#[test]
fn a_closure_that_panics_leaves_nothing_behind() {
    let map = Map::new();
    assert!(panics(&|| drop(map.entry(1).or_insert_with(|| fail()))));
    assert!(map.is_empty() && is_bare(&map));

    map.insert(1, 1);
    assert!(panics(&|| _ = map.remove_if(&1, |_, _| fail())));
    assert!(panics(&|| map.retain(|_, _| fail())));
    assert!(panics(&|| _ = map.view(&1, |_, _| fail())));
    assert!(panics(&|| drop(map.entry(1).and_modify(|_| fail()))));
    assert!(panics(&|| drop(map.get_mut(&1).unwrap().map::<_, u8>(|_| fail()))));
    assert!(map.try_get_mut(&1).is_present());
    assert_eq!(sorted(&map), [(1, 1)]);

    assert!(panics(&|| map.alter(&1, |_, _| fail())));
    assert!(map.is_empty() && is_bare(&map));
}

thread_local! {
    /// The calls of user code that are left before one panics.
    static FUSE: Cell<Option<u32>> = const { Cell::new(None) };
}

fn burn() {
    let left = FUSE.get();
    FUSE.set(left.and_then(|left| left.checked_sub(1)));
    if left == Some(0) {
        fail();
    }
}

/// A key or value, each of whose traits can panic. The `Arc` counts the live ones.
struct Fragile(u64, Arc<()>);

impl Hash for Fragile {
    fn hash<H: Hasher>(&self, state: &mut H) {
        burn();
        self.0.hash(state);
    }
}

impl PartialEq for Fragile {
    fn eq(&self, other: &Self) -> bool {
        burn();
        self.0 == other.0
    }
}

impl Eq for Fragile {}

impl Clone for Fragile {
    fn clone(&self) -> Self {
        burn();
        Self(self.0, Arc::clone(&self.1))
    }
}

impl Drop for Fragile {
    fn drop(&mut self) {
        burn();
    }
}

#[test]
fn a_panic_at_any_call_of_user_code_leaves_the_map_whole() {
    without_deadlock(|| {
        for fuse in 0.. {
            let (keys, values) = (Arc::new(()), Arc::new(()));
            let key = |n| Fragile(n, Arc::clone(&keys));
            let value = |n| Fragile(n, Arc::clone(&values));
            let map = LockedMap::builder().on_rebuild(|_| burn()).build();
            (0..4).for_each(|n| drop(map.insert(key(n), value(n))));

            FUSE.set(Some(fuse));
            let panicked = panics(&|| {
                for n in 10..13 {
                    _ = map.rebuild().start();
                    map.insert(key(n), value(n));
                    map.entry(key(n)).or_insert(value(n));
                    map.entry(key(n)).insert(value(n));
                    _ = map.rebuild().start();
                    drop(map.entry(key(n + 10)));
                    map.alter(&key(n), |_, old| {
                        drop(old);
                        value(n)
                    });
                    _ = map.rebuild().start();
                    map.remove(&key(n));
                    map.entry(key(n)).insert_entry(value(n)).remove_entry();
                    map.entry(key(n)).or_insert_with(|| value(n));
                    map.retain(|key, _| key.0 < 10);
                    map.flush();
                }
            });
            FUSE.set(None);

            map.rebuild().run().unwrap();
            assert_eq!(map.len(), map.iter_mut().count(), "fuse {fuse}");
            (0..4).for_each(|n| assert_eq!(map.get(&key(n)).unwrap().0, n));
            for n in 10..23 {
                map.try_entry(key(n)).expect("no lock is left held").insert(value(n));
            }
            assert_eq!((map.len(), map.iter().count()), (17, 17), "fuse {fuse}");
            drop(map);
            assert_eq!(Arc::strong_count(&values), 1, "fuse {fuse}");
            if !panicked {
                assert!(fuse > 100 && Arc::strong_count(&keys) == 1);
                break;
            }
        }
    });
}

#[test]
fn an_entry_that_a_panicking_mover_held_can_be_removed() {
    /// Its hash is that of all the others, so the skip list compares it while it moves.
    #[derive(PartialEq, Eq)]
    struct Key(u64);

    impl Hash for Key {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }

    impl Ord for Key {
        fn cmp(&self, other: &Self) -> std::cmp::Ordering {
            burn();
            self.0.cmp(&other.0)
        }
    }

    impl PartialOrd for Key {
        fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
            Some(self.cmp(other))
        }
    }

    without_deadlock(|| {
        for fuse in 0..6 {
            let map = dhash_map::skiplist::LockedMap::new();
            let entries = Vec::from_iter((0..8).map(|key| map.entry(Key(key)).insert_entry(key)));
            FUSE.set(Some(fuse));
            assert!(panics(&|| _ = map.rebuild().run()));
            assert!(entries.into_iter().map(|entry| entry.remove_entry().0.0).eq(0..8));
            map.rebuild().run().unwrap();
            assert_eq!((map.len(), map.stats().longest_bucket), (0, 0));
        }
    });
}
