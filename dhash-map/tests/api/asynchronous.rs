//! Owned guards in tasks that move between threads.

use std::sync::Arc;

use dhash_map::Guard;
use tokio::task::{JoinSet, yield_now};

use crate::support::*;

on_every_bucket!(tasks_hold_references_and_iterators_across_awaits);

async fn visit<B: TestBucket>(map: Arc<Map<B>>, set: Arc<Set<B>>, task: u64) {
    let (pinned, members) = (map.pin_owned(), set.pin_owned());
    let own = pinned.get_or_insert(Key(1000 + task), task);
    pinned.remove(&Key(1000 + task));
    let mut seen = Vec::new();
    for (key, _) in &pinned {
        seen.extend((key.0 < 300).then_some(key.0));
        members.insert(*key);
        if key.0 % 100 == 0 {
            map.rebuild().run().unwrap();
            map.flush();
        }
        yield_now().await;
    }
    assert_eq!((sorted(seen), *own), (sorted(0..300), task));

    let mut guard = map.owned_guard();
    for found in pinned.get_many(&[Key(1), Key(2)]) {
        guard.refresh();
        let value = map.get(&Key(*found.unwrap()), &guard);
        yield_now().await;
        assert_eq!(value, found);
    }
}

fn tasks_hold_references_and_iterators_across_awaits<B: TestBucket>() {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(3).build().unwrap();
    let (map, set) = (Arc::new(filled::<B>(300)), Arc::new(Set::<B>::default()));
    runtime.block_on(async {
        let tasks = (0..8).map(|task| visit(Arc::clone(&map), Arc::clone(&set), task));
        JoinSet::from_iter(tasks).join_all().await
    });
    assert_holds(&map, 0..300);
    assert!((0..300).all(|n| set.pin().contains(&Key(n))));
}
