//! What the skip list adds to the contract: few comparisons even when all hashes are equal.

use std::cell::Cell;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use dhash_bucket_skiplist::SkipList;
use dhash_core::DHashMap;

thread_local! {
    static COMPARISONS: Cell<u32> = const { Cell::new(0) };
}

#[derive(PartialEq, Eq)]
struct Colliding(u32);

impl Hash for Colliding {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl Ord for Colliding {
    fn cmp(&self, other: &Self) -> Ordering {
        COMPARISONS.set(COMPARISONS.get() + 1);
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Colliding {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[test]
fn every_operation_is_logarithmic() {
    const KEYS: u32 = 1 << 13;
    let map = DHashMap::<Colliding, u32, SkipList>::new();
    // A search makes about two comparisons a level, and an operation makes a few searches.
    let assert_searches = |most: u32, operation: &dyn Fn(u32)| {
        COMPARISONS.set(0);
        (0..KEYS).for_each(operation);
        let mean = COMPARISONS.get() / KEYS;
        assert!((1..=most * 2 * KEYS.ilog2()).contains(&mean), "{mean} comparisons each");
    };
    // Inserts also carry the rebuilds that growth sets off.
    assert_searches(8, &|n| assert_eq!(map.pin().insert(Colliding(n), n), None));
    while map.help_rebuild(usize::MAX) {}
    assert_searches(2, &|n| assert_eq!(map.pin().get(&Colliding(n)), Some(&n)));
    assert_searches(5, &|n| assert!(map.pin().remove(&Colliding(n * 4099 % KEYS)).is_some()));
}
