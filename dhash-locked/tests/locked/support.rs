//! What the tests share.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use dhash_map::locked::LockedMap;

/// Most tests use this one type, which keeps them quick to compile.
pub(crate) type Map = LockedMap<u64, u64>;

/// Scales the repeats of a test to the speed of the build.
pub(crate) const fn rounds(full: u64) -> u64 {
    if cfg!(any(dhash_sanitize, dhash_emulated)) { full / 10 } else { full }
}

/// Runs `test`, and fails where it would hang.
pub(crate) fn without_deadlock(test: fn()) {
    let (alive, ended) = mpsc::channel::<()>();
    let worker = thread::spawn(move || {
        let _alive = alive;
        test();
    });
    let outcome = ended.recv_timeout(Duration::from_secs(120));
    assert_eq!(outcome, Err(mpsc::RecvTimeoutError::Disconnected), "the test hangs");
    worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
}

/// Gives another thread time to reach a lock. If it is late, the test only proves less.
pub(crate) fn let_it_wait() {
    thread::sleep(Duration::from_millis(30));
}

/// Makes a module of tests from each function that is generic over the bucket.
macro_rules! on_every_bucket {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            $crate::support::on_every_bucket! {
                $test:
                line = dhash_map::line::Line,
                michael = dhash_map::michael::Michael,
                skiplist = dhash_map::skiplist::SkipList,
                waitfree = dhash_map::waitfree::WaitFree,
                waitfree_list = dhash_map::waitfree_list::WaitFreeList,
                outside = $crate::buckets::Plain<dhash_map::line::Line>
            }
        }
    )+};
    ($test:ident: $($name:ident = $bucket:ty),+) => {$(
        #[test]
        fn $name() {
            $crate::support::without_deadlock(super::$test::<$bucket>);
        }
    )+};
}
pub(crate) use on_every_bucket;

/// Runs each of `others` on a thread of its own, and `here` on this one.
pub(crate) fn alongside(others: &[&(dyn Fn() + Sync)], here: impl FnOnce()) {
    thread::scope(|scope| {
        let threads = Vec::from_iter(others.iter().map(|&other| scope.spawn(other)));
        here();
        // The thread sanitizer sees a join, and not the wait at the end of a scope.
        threads.into_iter().for_each(|thread| thread.join().expect("a thread panicked"));
    });
}

/// Runs `work` once on each of `threads` threads, and `meanwhile` in a loop until they end.
pub(crate) fn race(threads: u64, work: &(dyn Fn(u64) + Sync), meanwhile: &dyn Fn()) {
    let (started, ended) = (AtomicU64::new(0), AtomicU64::new(0));
    let worker = || {
        scopeguard::defer!(ended.fetch_add(1, Relaxed););
        work(started.fetch_add(1, Relaxed));
    };
    alongside(&vec![&worker as _; threads as usize], || {
        meanwhile();
        while ended.load(Relaxed) < threads {
            thread::yield_now();
            meanwhile();
        }
    });
}

/// The entries in the order of their keys.
pub(crate) fn sorted(map: &Map) -> Vec<(u64, u64)> {
    let mut entries = Vec::from_iter(map.iter().map(|entry| (*entry.key(), *entry)));
    entries.sort_unstable();
    entries
}

/// Whether the table holds nothing at all, not even a slot without a value.
pub(crate) fn is_bare(map: &Map) -> bool {
    map.stats().longest_bucket == 0
}
