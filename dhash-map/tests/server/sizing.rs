//! The table follows the true number of entries, and ordinary use is not taken for an attack.

use std::ops::Range;

use crate::rig::*;

fn keys_of(thread: usize, each: usize) -> Range<u64> {
    (thread * each) as u64..((thread + 1) * each) as u64
}

/// Returns the number of entries that the table is sized for.
fn assert_sized_for(map: &Map, kind: &Kind, entries: usize) -> usize {
    map.finish_rebuild();
    let stats = map.stats();
    let capacity = stats.buckets * kind.target_load;
    assert_eq!((map.len(), map.is_empty(), stats.len), (entries, entries == 0, entries));
    assert!(entries <= 2 * capacity && stats.collision_rebuilds == 0, "{stats:?}");
    capacity
}

#[test]
fn the_table_grows_when_many_live_threads_add_a_few_keys_each() {
    let (_alone, crowd) = (alone(), Crowd::new(1000));
    on_each(&EVERY, |kind| {
        // The largest case takes long, so it runs once for each bucket.
        let largest = kind.uses_default_reclaimer().then_some((1000, 50));
        for (threads, each) in
            [(1000, 4), (1000, 1), (100, 15), (10, 31)].into_iter().chain(largest)
        {
            let map = Map::new(kind);
            crowd.run(0..threads, &map, move |map, member| {
                keys_of(member.index, each).for_each(|key| map.insert(key));
            });
            assert_sized_for(&map, kind, threads * each);
        }
    });
}

#[test]
fn the_table_shrinks_when_many_live_threads_remove_a_few_keys_each() {
    let (_alone, crowd) = (alone(), Crowd::new(500));
    on_each(&EVERY, |kind| {
        for (threads, each) in [(500, 4), (50, 50)] {
            let map = Map::filled(kind, 0..(threads * each) as u64);
            crowd.run(0..threads, &map, move |map, member| {
                keys_of(member.index, each).for_each(|key| assert!(map.remove(key)));
            });
            let capacity = assert_sized_for(&map, kind, 0);
            assert!(capacity <= 512, "room for {capacity} entries after {threads} threads");
        }
    });
}

#[test]
fn the_table_grows_when_short_lived_threads_add_a_few_keys_each() {
    let _alone = alone();
    on_each(&EVERY, |kind| {
        let map = Map::new(kind);
        for wave in 0..4 {
            Crowd::new(30).run(0..30, &map, move |map, member| {
                keys_of(30 * wave + member.index, 3).for_each(|key| map.insert(key));
            });
            assert_sized_for(&map, kind, 90 * (wave + 1));
        }
    });
}

/// Removes the first key of a pass, and inserts a new one, for each of `keys`.
pub(crate) fn evict_for(map: &Map, keys: Range<u64>) {
    for key in keys {
        assert!(map.remove(map.first_key().unwrap()));
        map.insert(key);
    }
}

#[test]
fn evicting_the_first_key_of_a_pass_raises_no_alarm() {
    let _alone = alone();
    on_each(&EVERY, |kind| {
        for entries in [1000, 100, 5000, 10] {
            let map = Map::filled(kind, 0..entries);
            let before = map.stats();
            evict_for(&map, entries..2 * entries + 3000);
            map.finish_rebuild();
            let after = map.stats();
            let is_calm = after.collision_rebuilds == 0 && !after.keyed;
            assert!(
                is_calm && (after.len, after.buckets) == (before.len, before.buckets),
                "{after:?}"
            );
        }
    });
}
