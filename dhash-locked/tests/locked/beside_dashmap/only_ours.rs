//! What our `dashmap` module promises beyond dashmap.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use dhash_map::dashmap::{DashMap, DashSet, Entry};

#[test]
fn the_locked_map_and_set_are_in_reach() {
    // dashmap refuses this number of shards.
    let map: DashMap<u64, u64> = DashMap::with_shard_amount(3);
    let set: DashSet<u64> = DashSet::from_iter([1, 2]);
    let held = map.entry(1).or_insert(2);
    map.rebuild().buckets(100).run().unwrap();
    set.rebuild().buckets(200).run().unwrap();
    assert_eq!((map.stats().buckets, set.stats().buckets, *held), (100, 200, 2));
}

/// A key whose destructor counts in `DROPPED`, by whether its entry is locked.
struct Probe(u8);

static MAP: LazyLock<DashMap<Probe, u8>> = LazyLock::new(DashMap::new);
static DROPPED: [AtomicU32; 2] = [const { AtomicU32::new(0) }; 2];

impl Drop for Probe {
    fn drop(&mut self) {
        DROPPED[usize::from(MAP.try_get(&self.0).is_locked())].fetch_add(1, Relaxed);
    }
}

impl Borrow<u8> for Probe {
    fn borrow(&self) -> &u8 {
        &self.0
    }
}

impl Hash for Probe {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

impl PartialEq for Probe {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Probe {}

#[test]
fn an_entry_that_ends_is_unlocked_before_its_keys_are_dropped() {
    let occupied = || {
        if !MAP.contains_key(&1) {
            MAP.insert(Probe(1), 0);
        }
        let Entry::Occupied(entry) = MAP.entry(Probe(1)) else { panic!("it has a value") };
        entry
    };
    drop(MAP.entry(Probe(1)));
    drop(occupied());
    occupied().into_key();
    occupied().replace_entry(1);
    occupied().remove();
    occupied().remove_entry();
    assert_eq!(DROPPED.each_ref().map(|count| count.load(Relaxed)), [8, 0]);
}
