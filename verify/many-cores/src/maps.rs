//! The maps, each driven through the same calls as in `dhash-bench`.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::machine::{Counts, Machine};
use crate::work::{Map, Value, Work};

type Fold = foldhash::fast::RandomState;
type HashMap = dhash_map::HashMap<u64, Value, Fold>;
type LockedMap = dhash_map::locked::LockedMap<u64, Value, Fold>;
type Papaya = papaya::HashMap<u64, Value, Fold>;
type Dashmap = dashmap::DashMap<u64, Value, Fold>;
type Scc = scc::HashMap<u64, Value, Fold>;

/// Something that can be measured.
#[derive(Clone, Copy)]
pub struct Subject {
    pub name: &'static str,
    /// As in the plots of `dhash-bench`.
    pub colour: u32,
    pub measure: fn(Machine, Work) -> Counts,
}

pub const OURS: [Subject; 2] = [
    Subject {
        name: "HashMap",
        colour: 0x0b5fc4,
        measure: |machine, work| work.measure(machine, &HashMap::default()),
    },
    Subject {
        name: "LockedMap",
        colour: 0x7a3fc4,
        measure: |machine, work| work.measure(machine, &LockedMap::default()),
    },
];

pub const RIVALS: [Subject; 4] = [
    Subject {
        name: "papaya",
        colour: 0xe69f00,
        measure: |machine, work| work.measure(machine, &Papaya::default()),
    },
    Subject {
        name: "papaya-tuned",
        colour: 0xa86a00,
        measure: |machine, work| work.measure(machine, &tuned_papaya()),
    },
    Subject {
        name: "dashmap",
        colour: 0xd1361f,
        measure: |machine, work| work.measure(machine, &Dashmap::default()),
    },
    Subject {
        name: "scc",
        colour: 0x7ab648,
        measure: |machine, work| work.measure(machine, &Scc::default()),
    },
];

/// Its counts are known in advance, so it tests the model.
pub const CONTROL: Subject = Subject {
    name: "control",
    colour: 0,
    measure: |machine, work| work.measure(machine, &WriteCounter::default()),
};

/// seize makes a system call for each batch of retired entries. This size is the benchmark's.
fn tuned_papaya() -> Papaya {
    let collector = seize::Collector::new().batch_size(1024);
    papaya::HashMap::builder().hasher(Fold::default()).collector(collector).build()
}

macro_rules! pinned_map {
    ($map:ty) => {
        impl Map for $map {
            fn has(&self, key: u64) -> bool {
                self.pin().get(&key).is_some()
            }

            fn put(&self, key: u64, value: Value) {
                self.pin().insert(key, value);
            }

            fn delete(&self, key: u64) {
                self.pin().remove(&key);
            }
        }
    };
}

pinned_map!(HashMap);
pinned_map!(Papaya);

macro_rules! locking_map {
    ($map:ty) => {
        impl Map for $map {
            fn has(&self, key: u64) -> bool {
                self.get(&key).is_some()
            }

            fn put(&self, key: u64, value: Value) {
                self.insert(key, value);
            }

            fn delete(&self, key: u64) {
                self.remove(&key);
            }
        }
    };
}

locking_map!(LockedMap);
locking_map!(Dashmap);

impl Map for Scc {
    fn has(&self, key: u64) -> bool {
        self.read_sync(&key, |_, _| ()).is_some()
    }

    fn put(&self, key: u64, value: Value) {
        self.upsert_sync(key, value);
    }

    fn delete(&self, key: u64) {
        self.remove_sync(&key);
    }
}

/// Stores nothing, and counts the writes of all cores in a cache line of its own.
#[derive(Default)]
#[repr(align(64))]
struct WriteCounter(AtomicU64);

impl Map for WriteCounter {
    fn has(&self, _key: u64) -> bool {
        false
    }

    fn put(&self, _key: u64, _value: Value) {
        self.0.fetch_add(1, Relaxed);
    }

    fn delete(&self, _key: u64) {
        self.0.fetch_add(1, Relaxed);
    }
}
