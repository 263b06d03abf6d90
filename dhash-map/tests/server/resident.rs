//! What large maps do to the memory of their process. Each test has a process of its own.

use std::fs;

use dhash_map::HashMap;

use crate::rig::alone;
use crate::rig::process::in_new_process;

const MB: usize = 1 << 20;

fn resident() -> usize {
    let pages = fs::read_to_string("/proc/self/statm").unwrap();
    pages.split(' ').nth(1).unwrap().parse::<usize>().unwrap() * 4096
}

/// The mappings, and how many of them have been advised to use huge pages.
fn mappings() -> (usize, usize) {
    let details = fs::read_to_string("/proc/self/smaps").unwrap();
    let flags = || details.lines().filter(|line| line.starts_with("VmFlags:"));
    (flags().count(), flags().filter(|line| line.contains(" hg")).count())
}

fn huge_pages_mode() -> String {
    fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled").unwrap_or_default()
}

fn in_own_process(test: impl FnOnce()) {
    let _alone = alone();
    // So that the test's thread uses glibc's main heap, as a program's first thread does.
    in_new_process(|command| _ = command.env("MALLOC_ARENA_MAX", "1"), test);
}

/// About 100 MB for 100,000 entries, so that few inserts make a large pool.
type Wide = HashMap<[u64; 120], ()>;

fn fill(map: &Wide, keys: std::ops::Range<u64>) {
    keys.for_each(|key| _ = map.pin().insert(std::array::from_fn(|_| key), ()));
}

fn wide_map(huge_pages: bool) -> Wide {
    Wide::builder().huge_pages(huge_pages).build()
}

#[test]
fn maps_that_come_and_go_do_not_grow_the_heap_or_leave_advice_on_it() {
    in_own_process(|| {
        let (base, mut results) = (resident(), Vec::new());
        let job = |job: u64| {
            let map = HashMap::new();
            for batch in 0..30 {
                dhash_test_maps::insert_all(&map, (batch..300_000).step_by(30));
                results.push(vec![1u8; 20 + ((batch + 30 * job) * 7919 % 2000) as usize]);
            }
            resident() - base
        };
        let peaks = Vec::from_iter((0..40).map(job));
        assert!(peaks.iter().all(|&peak| peak <= 2 * peaks[0]), "resident bytes: {peaks:?}");
        assert_eq!(mappings().1, 0, "freed memory is still advised");
    });
}

#[test]
fn a_large_map_takes_few_mappings_and_huge_pages_only_if_allowed() {
    in_own_process(|| {
        let ((before, _), map) = (mappings(), wide_map(false));
        fill(&map, 0..30_000);
        assert_eq!(mappings().1, 0);
        drop(map);

        let map = wide_map(true);
        fill(&map, 0..150_000);
        let (all, advised) = mappings();
        assert!(all <= before + 25, "{all} mappings, and {before} before");
        assert_eq!(
            advised > 0,
            !huge_pages_mode().contains("[always]") && !huge_pages_mode().contains("[never]")
        );
    });
}

#[test]
fn maps_with_much_room_and_few_entries_stay_small() {
    in_own_process(|| {
        let before = resident();
        let sparse = |index| {
            let map = HashMap::with_capacity(if index % 2 == 0 { 1_000_000 } else { 0 });
            map.try_reserve(if index % 2 == 0 { 0 } else { 1_000_000 }).unwrap();
            (0..100u64).for_each(|key| _ = map.pin().insert(key, key));
            map
        };
        let maps = Vec::from_iter((0..20).map(sparse));
        let grown = resident() - before;
        // Such a system gives huge pages to every program, whether it asks or not.
        assert!(grown <= 50 * MB || huge_pages_mode().contains("[always]"), "{grown} B");

        (100..50_000).for_each(|key| _ = maps[0].pin().insert(key, key));
        assert!(
            mappings().1 > 0 || !huge_pages_mode().contains("[madvise]"),
            "no huge pages later"
        );
    });
}
