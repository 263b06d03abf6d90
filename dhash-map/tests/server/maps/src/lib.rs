//! A map of every bucket and reclaimer behind trait objects, so that each test is compiled once.
//!
//! The tests link this crate, and also load it as a dynamic library. That gives them a second
//! copy of `dhash-map`, with statics and thread-locals of its own, for the price of one link.

mod adapter;
mod counted;
#[path = "../../../../../dhash-conformance/src/wrapper.rs"]
mod wrapper;

use std::iter::StepBy;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use dhash_map::bucket::{Current, Find, PerThread};
use dhash_map::line::Line;
use dhash_map::michael::Michael;
use dhash_map::skiplist::SkipList;
use dhash_map::waitfree::WaitFree;
use dhash_map::{Epoch, Seize};

use adapter::{Adapter, Key, Large, Tracked, Value};
pub use adapter::{GuardKind, INDISTINCT, Pinned, Sizing, Subject};
use counted::Counted;
pub use counted::bucket_work;

/// One type of map.
pub struct Kind {
    pub name: &'static str,
    pub target_load: usize,
    pub value_size: usize,
    pub build: fn(Sizing) -> Arc<dyn Subject>,
    /// Gives a map of this kind, which either copy may have built, the methods of this copy.
    pub adopt: fn(*const ()) -> *const dyn Subject,
}

impl Kind {
    const fn of<V: Value, B: Find<Key, Key>>(name: &'static str) -> Self {
        Self {
            name,
            target_load: B::TARGET_LOAD,
            value_size: size_of::<V>(),
            build: Adapter::<V, B>::build,
            adopt: |map| map.cast::<Adapter<V, B>>(),
        }
    }

    pub fn uses_seize(&self) -> bool {
        self.name.contains("Seize")
    }

    pub fn uses_default_reclaimer(&self) -> bool {
        !self.uses_seize() && !self.name.contains("Epoch")
    }
}

macro_rules! kinds {
    ($value:ty: $($bucket:ty),+) => { [$(Kind::of::<$value, $bucket>(stringify!($bucket))),+] };
}

/// Every bucket but the wait-free list, with every reclaimer, and values that need dropping.
pub static EVERY: [Kind; 12] = kinds!(Tracked:
    Line, Line<Epoch>, Line<Seize>,
    Michael, Michael<Epoch>, Michael<Seize>,
    SkipList, SkipList<Epoch>, SkipList<Seize>,
    WaitFree, WaitFree<Epoch>, WaitFree<Seize>
);

/// The default map, from numbers to numbers.
pub static NUMBERS: Kind = Kind::of::<u64, Line>("Line of u64");

/// Values of over 128 bytes, on every bucket and every reclaimer.
pub static LARGE: [Kind; 4] = [
    Kind::of::<Large<1016>, Line>("Line of 1 KB"),
    Kind::of::<Large<121>, Michael>("Michael of just over 128 B"),
    Kind::of::<Large<4088>, SkipList<Epoch>>("SkipList<Epoch> of 4 KB"),
    Kind::of::<Large<504>, WaitFree<Seize>>("WaitFree<Seize> of 512 B"),
];

/// Buckets that add to [`bucket_work`].
pub static COUNTED: [Kind; 4] =
    kinds!(u64: Counted<Line>, Counted<Michael>, Counted<SkipList>, Counted<WaitFree>);

/// Many inserts, for a test that is not itself optimised.
pub fn insert_all(map: &dhash_map::HashMap<u64, [u64; 6]>, keys: StepBy<Range<u64>>) {
    keys.for_each(|key| _ = map.pin().insert(key, [key; 6]));
}

/// What one copy of this crate offers to another.
pub struct Exports {
    pub every: &'static [Kind],
    pub current: fn(&PerThread<u8>) -> Current<'_, u8>,
    /// Runs the function and returns the message of its panic. Only the copy of the standard
    /// library that raised a panic can catch it.
    pub catch: fn(&mut dyn FnMut()) -> Result<(), String>,
}

#[unsafe(no_mangle)]
pub static DHASH_TEST_MAPS: Exports = Exports {
    every: &EVERY,
    current: PerThread::current,
    catch: |work| {
        catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
            let literal = panic.downcast_ref::<&str>().map(|text| text.to_string());
            literal.or_else(|| panic.downcast_ref::<String>().cloned()).unwrap_or_default()
        })
    },
};
