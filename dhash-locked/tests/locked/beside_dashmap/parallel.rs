//! Rayon's traits.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use dashmap::{DashMap, DashSet};
use rayon::prelude::*;

use super::dashmap;
use crate::beside_dashmap::Log;

type Map = DashMap<u64, u64>;

fn entries(keys: std::ops::Range<u64>) -> impl ParallelIterator<Item = (u64, u64)> {
    keys.into_par_iter().map(|key| (key, key * 3))
}

pub(crate) fn parallel_maps(log: &mut Log) {
    let mut map: Map = entries(0..3000).collect();
    map.par_extend(entries(2000..4000));
    (&map).par_extend(entries(4000..5000));
    map.par_iter_mut().for_each(|mut held| *held += 1);
    (&mut map).into_par_iter().for_each(|mut held| *held.value_mut() *= 2);

    let pairs = |all: dashmap::rayon::map::Iter<'_, u64, u64>| -> Vec<_> {
        all.map(|held| (*held.key(), *held)).collect()
    };
    log.see_in_any_order(pairs(map.par_iter()));
    let view = map.clone().into_read_only();
    log.see_in_any_order(pairs(view.par_iter()));
    log.see_in_any_order(Vec::from_par_iter(view));
    log.see_in_any_order(Vec::from_par_iter(map));
}

pub(crate) fn parallel_sets(log: &mut Log) {
    let mut set: DashSet<u64> = (0..3000).into_par_iter().collect();
    set.par_extend(2000..4000);
    (&set).par_extend(4000..5000);
    log.see(set.par_iter().map(|held| *held).sum::<u64>());
    log.see_in_any_order(Vec::from_par_iter(set));
}

pub(crate) fn parallel_passes_that_end_early(log: &mut Log) {
    let map = Map::from_iter((0..5000).map(|key| (key, key)));
    log.see(map.par_iter().find_any(|held| **held == 77).as_deref());

    let visited = AtomicU64::new(0);
    log.see(map.par_iter().any(|_| visited.fetch_add(1, Relaxed) < 5000));
    log.see(visited.into_inner() < 5000);

    let pass = || map.par_iter_mut().for_each(|held| assert_ne!(*held, 77));
    log.see(catch_unwind(AssertUnwindSafe(pass)).is_err());
    log.see((0..5000).all(|key| map.try_get_mut(&key).is_present()));
}
