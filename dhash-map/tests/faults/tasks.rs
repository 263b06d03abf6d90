//! Guards and iterators in async code.

use std::sync::Arc;

use dhash_map::bucket::Find;
use tokio::task::yield_now;

use crate::memory::{Key, Map};
use crate::{enter_phase, on_every_bucket};

/// On one thread, a task that waited for the suspended one would hang.
fn suspended_task_blocks_no_other<B: Find<Key, Key>>() {
    const KEYS: u32 = 500;
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    for rebuilding in [false, true] {
        let (map, value) = (Arc::new(Map::<B>::new()), Arc::new(()));
        (0..KEYS).for_each(|n| _ = map.pin().insert(Key(n, 0), Some(Arc::clone(&value))));
        enter_phase(&map, rebuilding);
        runtime.block_on(async {
            let shared = Arc::clone(&map);
            let sleeper = tokio::spawn(async move {
                let map = shared.pin_owned();
                let mut entries = map.iter();
                let first = entries.next();
                std::future::pending::<()>().await;
                drop((first, entries));
            });
            yield_now().await;

            for buckets in [3, 1000] {
                map.rebuild().buckets(buckets).run().unwrap();
            }
            map.pin().clear();
            map.flush();
            assert!(map.is_empty());
            assert_eq!(Arc::strong_count(&value), 1 + KEYS as usize, "the task's guard holds them");

            sleeper.abort();
            assert!(sleeper.await.unwrap_err().is_cancelled());
            map.flush();
            assert_eq!(Arc::strong_count(&value), 1, "a cancelled task holds nothing");
        });
    }
}
on_every_bucket!(suspended_task_blocks_no_other);
