//! `Ord` can panic in `adopt` after the node is linked, so the move is resumed with it in place.

use std::cell::Cell;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use dhash_bucket_skiplist::SkipList;
use dhash_core::DHashMap;

const KEYS: u32 = 16;

thread_local! {
    /// What every key hashes, in place of its number.
    static HASHED: Cell<Option<u32>> = const { Cell::new(None) };
    /// The comparisons left before one panics.
    static FUSE: Cell<Option<u32>> = const { Cell::new(None) };
    static DROPS: Cell<u32> = const { Cell::new(0) };
}

#[derive(PartialEq, Eq)]
struct Fickle(u32);

impl Hash for Fickle {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u32(HASHED.get().unwrap_or(self.0));
    }
}

impl Ord for Fickle {
    fn cmp(&self, other: &Self) -> Ordering {
        if FUSE.replace(FUSE.get().and_then(|left| left.checked_sub(1))) == Some(0) {
            // This way the panic hook prints nothing.
            resume_unwind(Box::new(()));
        }
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Fickle {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Drop for Fickle {
    fn drop(&mut self) {
        DROPS.set(DROPS.get() + 1);
    }
}

/// If the linked node took the new hash, `delete` would miss it and leave it in two tables.
#[test]
fn a_hash_that_changes_after_the_panic_drops_no_key_twice() {
    let panic_at = |nth| {
        HASHED.set(None);
        DROPS.set(0);
        let map = DHashMap::<Fickle, (), SkipList>::builder().buckets(1).auto_resize(false).build();
        (0..KEYS).for_each(|n| _ = map.pin().insert(Fickle(n), ()));

        HASHED.set(Some(0));
        FUSE.set(Some(nth));
        let panicked = catch_unwind(AssertUnwindSafe(|| map.rebuild().run())).is_err();
        FUSE.set(None);
        HASHED.set(Some(1));
        while map.help_rebuild(usize::MAX) {}

        // The map is dropped with all but one entry moved.
        map.rebuild().start().expect("no rebuild is under way");
        assert!(map.help_rebuild(KEYS as usize - 1));
        drop(map);
        assert_eq!(DROPS.get(), KEYS, "after a panic in comparison {nth}");
        panicked
    };
    assert_ne!((0..).take_while(|&nth| panic_at(nth)).count(), 0);
}
