//! What operations cost, in instructions.

use std::hint::black_box;

use crate::rig::instructions::instructions;
use crate::rig::process::{in_new_process, skipped_under_emulation};
use crate::rig::*;
use crate::sizing::evict_for;

const NO_LIMIT: usize = 10_000_000;

type Work = fn(&Map);

fn ask_length(map: &Map) {
    black_box((map.len(), map.is_empty()));
}

fn look_up(map: &Map) {
    GUARDS.iter().for_each(|&guard| assert!(map.contains(0, guard)));
}

/// Enough writes to include a look at the garbage.
fn write(map: &Map) {
    (0..GARBAGE_PER_WRITER).for_each(|_| map.insert(0));
}

/// The cost of `work` once the map has had the time to tidy up.
fn steady_cost(map: &Map, work: Work, most: usize) -> usize {
    (0..100).for_each(|_| work(map));
    instructions(most, &mut || work(map))
}

#[test]
fn threads_that_came_and_went_leave_no_operation_slower() {
    let _alone = alone();
    // Writes are many instructions, so they are counted once for each reclaimer. seize itself
    // visits every thread that it has ever seen.
    let works = |kind: &Kind| {
        let all: &[(&str, Work)] = &[("len", ask_length), ("get", look_up), ("writes", write)];
        &all[..if kind.name.starts_with("Line") && !kind.uses_seize() { 3 } else { 2 }]
    };
    // No other test may have raised the number of threads before the first count.
    in_new_process(
        |_| (),
        || {
            let count = |kind| {
                let map = Map::filled(kind, 0..1);
                // `len` reads the cache of each busy writer, which this thread is from here on.
                (0..10).for_each(|_| write(&map));
                let costs = works(kind).iter().map(|work| steady_cost(&map, work.1, NO_LIMIT));
                (Vec::from_iter(costs), map)
            };
            let (before, crowd) = (EVERY.each_ref().map(count), Crowd::new(2000));
            let maps = before.each_ref().map(|(_, map)| map.clone());
            crowd.run(crowd.all(), &maps[0].clone(), move |_, member| {
                maps.iter().for_each(|map| map.pin(GUARDS[member.index % 3]).insert(0));
            });
            drop(crowd);

            let mut before = before.iter();
            on_each(&EVERY, |kind| {
                let (costs, map) = before.next().unwrap();
                let slower =
                    works(kind).iter().zip(costs).filter_map(|(&(name, work), &before)| {
                        let after = steady_cost(map, work, 2 * before);
                        (after > before + before / 2).then_some((name, before, after))
                    });
                let slower = Vec::from_iter(slower);
                assert!(slower.is_empty(), "(work, before, at least this after): {slower:?}");
            });
        },
    );
}

#[test]
fn len_costs_no_more_when_many_live_threads_have_written() {
    let _alone = alone();
    if skipped_under_emulation() {
        return;
    }
    let crowd = Crowd::new(500);
    on_each(EVERY.iter().filter(|kind| kind.uses_default_reclaimer()), |kind| {
        let map = Map::filled(kind, 0..1);
        let lookups = steady_cost(&map, look_up, NO_LIMIT);
        crowd.run(crowd.all(), &map, |map, member| map.insert(member.index as u64));
        let lengths = steady_cost(&map, ask_length, 3 * lookups);
        assert!(lengths <= 2 * lookups, "`len` and `is_empty` take {lengths}, 3 lookups {lookups}");
    });
}

#[test]
fn an_eviction_costs_little_more_than_its_two_writes_at_any_size() {
    const COUNTED: u64 = 4;
    let _alone = alone();
    if skipped_under_emulation() {
        return;
    }
    on_each([&NUMBERS], |kind| {
        for entries in [20_000, 100] {
            let map = Map::filled(kind, 0..entries);
            let writes = instructions(NO_LIMIT, &mut || {
                (0..COUNTED).for_each(|key| _ = (map.remove(key), map.insert(key)));
            });
            let next = 2 * entries;
            evict_for(&map, entries..next);
            let evictions = instructions(5 * writes, &mut || evict_for(&map, next..next + COUNTED));
            assert!(evictions <= 4 * writes, "{evictions} against {writes} at {entries} entries");
        }
    });
}

#[test]
fn guards_cost_a_writer_nothing_on_another_map_and_little_on_its_own() {
    let _alone = alone();
    if skipped_under_emulation() {
        return;
    }
    on_each(EVERY.iter().filter(|kind| kind.name == "Line"), |kind| {
        let (map, other) = (Map::filled(kind, 0..1), Map::new(kind));
        let before = steady_cost(&map, write, NO_LIMIT);
        let _elsewhere = Vec::from_iter((0..10_000).map(|_| other.pin(Owned)));
        let beside = steady_cost(&map, write, 2 * before);
        let _here = Vec::from_iter((0..10_000).map(|_| map.pin(Owned)));
        let under = steady_cost(&map, write, 3 * before);
        assert!(beside <= before * 5 / 4 && under <= 2 * before, "{before}, {beside}, {under}");
    });
}

#[test]
fn lookups_that_go_round_many_maps_allocate_nothing() {
    let _alone = alone();
    on_each(EVERY.iter().filter(|kind| kind.name.starts_with("Line")), |kind| {
        let maps = [(); 40].map(|()| Map::filled(kind, 0..1));
        let round = || maps.iter().for_each(|map| assert!(map.contains(0, Local)));
        round();
        let calls = allocator::calls(|| (0..3000).for_each(|_| round()));
        assert_eq!(calls, 0, "calls to the allocator");
    });
}

/// Each pause in the writing lets a sweep revoke the thread's cache, which the guard keeps open.
#[test]
fn a_long_guard_does_not_make_a_writers_caches_pile_up() {
    let _alone = alone();
    if skipped_under_emulation() {
        return;
    }
    let map = Map::filled(&NUMBERS, 0..1);
    let _long = map.pin(Owned);
    let cost_after = |rounds| {
        for _ in 0..rounds {
            (0..200).for_each(|_| map.insert(0));
            (0..4000).for_each(|_| assert!(map.contains(0, Local)));
        }
        instructions(NO_LIMIT, &mut || ask_length(&map))
    };
    let (early, late) = (cost_after(3), cost_after(200));
    assert!(late <= 2 * early, "{early}, then {late}");
}
