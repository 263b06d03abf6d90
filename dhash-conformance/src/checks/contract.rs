//! Small maps in which every call to a bucket is audited.

use std::cmp::Ordering;
use std::sync::Arc;

use dhash_core::RebuildError;
use fastrand::Rng;

use crate::audit::Audit;
use crate::data::{colliding, mixed};
use crate::hook::{self, Event};
use crate::model::{Method, Model};
use crate::rig::{Phase, Rig, rehash, together};
use crate::subject::{Map, Setup};

/// A guard is held throughout, so a bucket that keeps a deleted node touches no freed memory.
fn audited<T>(rig: &Rig, buckets: usize, check: impl FnOnce(&Map) -> T) -> T {
    Audit::during(Some(Arc::default()), || {
        rig.with_map(Setup::Manual(buckets), |map| {
            let _guard = map.pin();
            check(map)
        })
    })
}

/// A rebuild begins in the middle of an insert whose key then hashes differently.
pub fn rejected_node_goes_on_whatever_its_hash(rig: &Rig) {
    const ENTRIES: u64 = 64;
    for _ in 0..40 {
        audited(rig, 1024, |map| {
            Model::filling(&**map, 0..ENTRIES);
            let (mover, mut lie) = (Arc::clone(map), None);
            let hook = move |event| {
                if event == Event::Closure {
                    mover.start(rehash(3)).expect("the map is idle");
                    mover.help(ENTRIES as usize / 2);
                    lie = Some(Ordering::Less);
                }
                lie.take_if(|_| event == Event::Hash)
            };
            let inserted = hook::with(hook, || map.pin().call(Method::TryInsertWith, ENTRIES, 0));
            assert_eq!(inserted, None);
            assert_eq!(map.pin().iter().count(), map.len());
        });
    }
}

/// Random calls on few keys and on many, with equal and unequal hashes.
pub fn one_thread_in_one_bucket(rig: &Rig) {
    for (phase, keys) in Phase::BOTH.into_iter().flat_map(|phase| [(phase, 4), (phase, 48)]) {
        audited(rig, 1, |map| {
            let (mut model, mut rng) = (Model::default(), Rng::with_seed(keys));
            for step in 0..400 {
                phase.enter(&**map);
                model.random_call(&*map.pin(), mixed(rng.u64(..keys)), &mut rng);
                if step % 16 == 0 {
                    model.assert_matches(&**map);
                }
            }
        });
    }
}

/// A second insert of the key runs inside each comparison of the first.
pub fn inserts_of_one_key_have_one_winner(rig: &Rig) {
    for key in [0, 5, 10].map(colliding) {
        let race_at = |nth| {
            audited(rig, 1, |map| {
                let mut model = Model::filling(&**map, [2, 4, 6, 8].map(colliding));
                let inner = Arc::clone(map);
                let (first, second) = hook::at(
                    &[Event::Compare],
                    nth,
                    move || inner.pin().call(Method::TryInsert, key, 200),
                    || map.pin().call(Method::TryInsert, key, 100),
                );
                let winner = match (first, second?) {
                    (None, Some(100)) => 100,
                    (Some(200), None) => 200,
                    results => panic!("two inserts of one key found {results:?}"),
                };
                model.set(key, Some(winner));
                model.assert_matches(&**map);
                Some(())
            })
        };
        assert_ne!((0..).map_while(race_at).count(), 0, "keys with equal hashes were not compared");
    }
}

/// A key is used, and the map rebuilt, while its last node is dead but still linked.
pub fn removed_node_is_not_in_the_way(rig: &Rig) {
    for (method, rebuild) in Method::ALL.into_iter().flat_map(|m| [(m, false), (m, true)]) {
        audited(rig, 1, |map| {
            let mut model = Model::filling(&**map, (0..8).map(mixed));
            let (key, inner) = (mixed(3), Arc::clone(map));
            model.set(key, None);
            let use_key = move || {
                model.call(&*inner.pin(), method, key, 10);
                model.call(&*inner.pin(), Method::GetOrInsert, key, 20);
                if rebuild {
                    assert!(matches!(inner.run(rehash(1)), Ok(()) | Err(RebuildError::Busy)));
                }
                model.assert_matches(&*inner);
                model
            };
            let remove = || map.pin().call(Method::Remove, key, 0);
            let (removed, model) = hook::at(&[Event::Removed(key)], 0, use_key, remove);
            assert_eq!(removed, Some(3));
            model.expect("the node was deleted").assert_matches(&**map);
        });
    }
}

/// A lookup is paused at each node in turn while a rebuild takes some of the nodes away.
pub fn search_survives_nodes_being_handed_on(rig: &Rig) {
    const KEYS: u64 = 5;
    for (key, moved) in (0..KEYS).flat_map(|n| (1..KEYS).map(move |moved| (colliding(n), moved))) {
        let pause_at = |nth| {
            audited(rig, 1, |map| {
                let mut model = Model::filling(&**map, (0..KEYS).map(colliding));
                assert_eq!(map.start(rehash(1)), Ok(()));
                let inner = Arc::clone(map);
                let get = || model.call(&*map.pin(), Method::Get, key, 0);
                hook::at(&[Event::Compare], nth, move || inner.help(moved as usize), get).1
            })
        };
        assert_ne!((0..).map_while(pause_at).count(), 0, "a key was found without comparing");
    }
}

/// A traversal is paused at each node in turn while another thread removes each key in turn.
/// A bucket that can block is excused, since it may make that thread wait.
pub fn traversal_survives_deletes(rig: &Rig) {
    const KEYS: u64 = 6;
    if !(rig.progress.find.is_lock_free() && rig.progress.delete.is_lock_free()) {
        return;
    }
    for (key, nth) in (0..KEYS).flat_map(|n| (0..KEYS).map(move |nth| (colliding(n), nth))) {
        audited(rig, 1, |map| {
            let mut model = Model::filling(&**map, (0..KEYS).map(colliding));
            let inner = Arc::clone(map);
            let remove = move || together(1, |_| inner.pin().call(Method::Remove, key, 0));
            let list = || map.pin().iter().filter(|entry| entry.0 != key).collect();
            let (entries, removed) = hook::at(&[Event::Visit], nth as usize, remove, list);
            assert_eq!(removed, Some(vec![model.0.remove(&key)]));
            model.assert_lists(entries);
        });
    }
}

/// Inside each comparison of one call, other keys come and go and the map is rebuilt. The key
/// of the outer call belongs to it alone, so its result is known.
pub fn calls_interleave_at_every_comparison(rig: &Rig) {
    for seed in 0..60 {
        let interleave_at = |nth| {
            audited(rig, 1, |map| {
                let mut rng = Rng::with_seed(seed);
                let (key, method) = (colliding(rng.u64(..8)), Method::random(&mut rng));
                let mut others =
                    Model::filling(&**map, (0..8).filter(|_| rng.u8(..4) > 0).map(colliding));
                let mut own = Model::default();
                own.set(key, others.0.remove(&key));
                let inner = Arc::clone(map);
                let interfere = move || {
                    for _ in 0..6 {
                        match colliding(rng.u64(..8)) {
                            other if other != key => {
                                others.random_call(&*inner.pin(), other, &mut rng)
                            }
                            _ => {
                                let outcome = inner.run(rehash(1));
                                assert!(matches!(outcome, Ok(()) | Err(RebuildError::Busy)));
                            }
                        }
                    }
                    others
                };
                let outer = || own.call(&*map.pin(), method, key, 7);
                let others = hook::at(&[Event::Compare], nth, interfere, outer).1?;
                Model::union([own, others]).assert_matches(&**map);
                Some(())
            })
        };
        (0..).map_while(interleave_at).for_each(drop);
    }
}

/// Threads contend for the same few keys and iterate.
pub fn many_threads_in_few_buckets(rig: &Rig) {
    for phase in Phase::BOTH {
        audited(rig, 1, |map| {
            phase.race(&**map, (3, 1000), |_, rng, (): &mut ()| match rng.u8(..16) {
                0 => _ = map.pin().count_keys(),
                _ => _ = map.pin().call(Method::random(rng), mixed(rng.u64(..12)), 1),
            });
            Model(map.pin().iter().collect()).assert_matches(&**map);
        });
    }
}
