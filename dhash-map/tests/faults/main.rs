//! Failures of other concurrent maps whose tests need an allocator, a process or a runtime of
//! their own. `dhash-conformance` has the rest.

mod allocator;
mod memory;
#[cfg(target_os = "linux")]
mod start_up;
mod tasks;

use std::hash::Hash;
use std::sync::{Mutex, MutexGuard, PoisonError};

use dhash_map::DHashMap;
use dhash_map::bucket::Store;

/// Runs the generic function `$check` as one test for each bucket, one test at a time.
macro_rules! on_every_bucket {
    ($check:ident) => {
        crate::on_every_bucket!($check: line::Line, michael::Michael, skiplist::SkipList, waitfree::WaitFree);
    };
    ($check:ident: $($module:ident::$bucket:ident),*) => {
        mod $check {$(
            #[test]
            fn $module() {
                let _alone = crate::alone();
                super::$check::<dhash_map::$module::$bucket>();
            }
        )*}
    };
}
pub(crate) use on_every_bucket;

/// The allocator counts for the whole process.
fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Finishes any rebuild and then, if `rebuilding`, leaves another part done.
fn enter_phase<K: Hash + Eq, V, B: Store<K>>(map: &DHashMap<K, V, B>, rebuilding: bool) {
    while map.help_rebuild(usize::MAX) {}
    if rebuilding {
        map.rebuild().start().unwrap();
        assert!(map.help_rebuild(map.len() / 2));
    }
}
