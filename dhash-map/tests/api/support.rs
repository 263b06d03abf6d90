//! One key, value and hasher type for nearly all tests, so that each bucket is compiled once.

use std::cell::Cell;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use dhash_map::bucket::Find;
use dhash_map::{AnyState, Builder, DHashMap, DHashSet, RebuildReport, Stats};

pub(crate) trait TestBucket: Find<Key, Key> {}
impl<B: Find<Key, Key>> TestBucket for B {}

pub(crate) type Map<B> = DHashMap<Key, u64, B, AnyState>;
pub(crate) type Set<B> = DHashSet<Key, B, AnyState>;

/// A number that counts how often it is compared and hashed, and can run code when it is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Key(pub(crate) u64);

/// All keys from this one up write the same bytes to a hasher.
pub(crate) const INDISTINCT: u64 = 1 << 63;

thread_local! {
    static COMPARISONS: Cell<usize> = const { Cell::new(0) };
    static HASHES: Cell<usize> = const { Cell::new(0) };
    static ON_HASH: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
    static ON_TIE: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        HASHES.set(HASHES.get() + 1);
        if let Some(hook) = ON_HASH.take() {
            hook();
        }
        state.write(&self.0.min(INDISTINCT).to_le_bytes());
    }
}

impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        COMPARISONS.set(COMPARISONS.get() + 1);
        if self.0.min(other.0) >= INDISTINCT
            && let Some(hook) = ON_TIE.take()
        {
            hook();
        }
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Key {}

/// How many times `work` compares keys on this thread.
pub(crate) fn comparisons(work: impl FnOnce()) -> usize {
    let before = COMPARISONS.get();
    work();
    COMPARISONS.get() - before
}

/// How many times `work` hashes a key on this thread.
pub(crate) fn hashes(work: impl FnOnce()) -> usize {
    let before = HASHES.get();
    work();
    HASHES.get() - before
}

/// Runs `hook` inside this thread's next comparison of two [`INDISTINCT`] keys.
pub(crate) fn on_next_tie(hook: impl FnOnce() + 'static) {
    ON_TIE.set(Some(Box::new(hook)));
}

/// Runs `hook` inside this thread's next hashing of a key.
pub(crate) fn on_next_hash(hook: impl FnOnce() + 'static) {
    ON_HASH.set(Some(Box::new(hook)));
}

/// A hasher that is a function of the key's number.
pub(crate) fn hasher_of(function: fn(u64) -> u64) -> AnyState {
    AnyState::from_fn(move |bytes| function(u64::from_le_bytes(bytes.try_into().unwrap())))
}

pub(crate) fn builder<B: TestBucket>() -> Builder<DHashMap<Key, u64, B>, AnyState> {
    DHashMap::builder().hasher(AnyState::default())
}

/// A map of the keys in `0..len`, with no rebuild under way.
pub(crate) fn filled<B: TestBucket>(len: u64) -> Map<B> {
    let map = builder().build();
    fill(&map, 0..len);
    finish_rebuild(&map);
    map
}

/// Inserts new keys, each with its number as its value.
pub(crate) fn fill<B: TestBucket>(map: &Map<B>, keys: impl IntoIterator<Item = u64>) {
    keys.into_iter().for_each(|n| assert_eq!(map.pin().insert(Key(n), n), None));
}

pub(crate) fn empty_out<B: TestBucket>(map: &Map<B>, keys: Range<u64>) {
    keys.for_each(|n| assert_eq!(map.pin().remove(&Key(n)), Some(&n)));
}

#[track_caller]
pub(crate) fn assert_holds<B: TestBucket>(map: &Map<B>, keys: impl IntoIterator<Item = u64>) {
    let (pinned, mut len) = (map.pin(), 0);
    for n in keys {
        assert_eq!(pinned.get(&Key(n)), Some(&n));
        len += 1;
    }
    assert_eq!(map.len(), len);
}

pub(crate) fn finish_rebuild<B: TestBucket>(map: &Map<B>) -> Stats {
    while map.help_rebuild(usize::MAX) {
        thread::yield_now();
    }
    map.stats()
}

/// Begins a change of hash function and leaves it about half done.
pub(crate) fn half_rebuild<B: TestBucket>(map: &Map<B>) {
    map.rebuild().hasher(AnyState::default()).start().unwrap();
    assert!(map.help_rebuild(map.len() / 2));
}

/// Runs `work` on another thread. It panics, instead of hanging, if that thread waits for this one.
pub(crate) fn on_another_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let (sender, result) = mpsc::channel();
    thread::spawn(move || sender.send(work()));
    result.recv_timeout(Duration::from_secs(120)).expect("the other thread finishes")
}

/// Runs `work` on this thread while another calls `repeat` over and over.
pub(crate) fn while_repeating(mut repeat: impl FnMut() + Send, work: impl FnOnce()) {
    thread::scope(|scope| {
        // Dropping the sender stops the other thread, after a panic too.
        let (_running, stop) = mpsc::channel::<()>();
        scope.spawn(move || {
            while stop.try_recv() == Err(mpsc::TryRecvError::Empty) {
                repeat();
            }
        });
        work();
    });
}

/// The reports that a rebuild callback has been given.
#[derive(Clone, Default)]
pub(crate) struct Log(Arc<Mutex<Vec<RebuildReport>>>);

impl Log {
    pub(crate) fn callback(&self) -> impl Fn(&RebuildReport) + use<> {
        let log = self.clone();
        move |report| log.0.lock().unwrap().push(report.clone())
    }

    pub(crate) fn take(&self) -> Vec<RebuildReport> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

pub(crate) fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort_unstable();
    items
}
