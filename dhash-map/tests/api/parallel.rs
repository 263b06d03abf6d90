//! The `rayon` feature.

use rayon::prelude::*;

use crate::support::*;

on_every_bucket!(a_parallel_pass_sees_each_entry_once, maps_and_sets_fill_and_empty_in_parallel);

fn a_parallel_pass_sees_each_entry_once<B: TestBucket>() {
    let pass = |map: &Map<B>| sorted(map.pin().par_iter().map(|(_, &n)| n).collect::<Vec<_>>());
    for len in [0, 1, 200] {
        assert_eq!(pass(&filled(len)), sorted(0..len));
    }
    let map = filled::<B>(5000);
    half_rebuild(&map);
    assert_eq!(pass(&map), sorted(0..5000));

    finish_rebuild(&map);
    let pinned = map.pin();
    let overtaken = pinned.par_iter().map(|(_, &n)| {
        if n % 1000 == 0 {
            map.rebuild().run().unwrap();
        }
        n
    });
    assert_eq!(sorted(overtaken.collect::<Vec<_>>()), sorted(0..5000));
}

fn maps_and_sets_fill_and_empty_in_parallel<B: TestBucket>() {
    let entries = |keys: std::ops::Range<u64>| keys.into_par_iter().map(|n| (Key(n), n));
    let map: Map<B> = entries(0..3000).collect();
    (&map).par_extend(entries(2000..5000));
    assert_holds(&map, 0..5000);

    let set: Set<B> = map.into_par_iter().map(|(key, _)| key).collect();
    assert_eq!(set.pin().par_iter().map(|key| key.0).sum::<u64>(), (0..5000).sum::<u64>());
    assert_eq!(sorted(set.into_par_iter().collect::<Vec<_>>()), sorted((0..5000).map(Key)));
}
