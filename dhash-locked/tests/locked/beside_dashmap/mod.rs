//! Programs that are compiled twice, against dashmap and against our module of that name.
//!
//! Each program writes down what it sees, and the two logs must agree.

#![allow(clippy::duplicate_mod, reason = "one source serves both maps")]

mod only_ours;

#[path = "."]
mod ours {
    use dhash_map::dashmap;

    pub(super) mod calls;
    pub(super) mod formats;
    pub(super) mod idioms;
    pub(super) mod parallel;
    mod signatures;
}

#[path = "."]
mod theirs {
    use ::dashmap;

    pub(super) mod calls;
    pub(super) mod formats;
    pub(super) mod idioms;
    pub(super) mod parallel;
    mod signatures;
}

use std::borrow::Borrow;
use std::fmt::Debug;
use std::hash::{BuildHasher, DefaultHasher, Hash, Hasher};
use std::marker::PhantomData;
use std::rc::Rc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Keys with the same `id` are equal, and `tag` tells them apart.
#[derive(Clone, Debug)]
struct Key {
    id: u8,
    tag: u32,
}

impl From<u32> for Key {
    fn from(number: u32) -> Self {
        Self { id: number as u8, tag: number >> 8 }
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Eq for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.id.hash(hasher);
    }
}

impl Borrow<u8> for Key {
    fn borrow(&self) -> &u8 {
        &self.id
    }
}

impl Serialize for Key {
    fn serialize<W: Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
        serializer.serialize_u32(self.tag << 8 | u32::from(self.id))
    }
}

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        u32::deserialize(deserializer).map(Self::from)
    }
}

/// A fixed hash function that is neither `Send` nor `Sync`.
#[derive(Clone, Default)]
struct Local(PhantomData<Rc<()>>);

impl BuildHasher for Local {
    type Hasher = DefaultHasher;

    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher::new()
    }
}

/// What a program saw, each with the line that saw it.
#[derive(Default)]
struct Log(Vec<String>);

impl Log {
    #[track_caller]
    fn see(&mut self, seen: impl Debug) {
        self.0.push(format!("{}: {seen:?}", std::panic::Location::caller()));
    }

    #[track_caller]
    fn see_in_any_order(&mut self, items: impl IntoIterator<Item: Debug>) {
        let mut items = Vec::from_iter(items.into_iter().map(|item| format!("{item:?}")));
        items.sort_unstable();
        self.see(items);
    }
}

fn agree(ours: impl FnOnce(&mut Log), theirs: impl FnOnce(&mut Log)) {
    let (mut our_log, mut their_log) = (Log::default(), Log::default());
    theirs(&mut their_log);
    ours(&mut our_log);
    for (ours, theirs) in our_log.0.iter().zip(&their_log.0) {
        assert_eq!(ours, theirs, "dashmap's is on the right");
    }
    assert_eq!(our_log.0.len(), their_log.0.len());
}

/// Makes a test of each program.
macro_rules! compare {
    ($($(#[$attribute:meta])* $module:ident::$program:ident,)+) => {$(
        #[test]
        $(#[$attribute])*
        fn $program() {
            crate::support::without_deadlock(|| {
                agree(ours::$module::$program, theirs::$module::$program);
            });
        }
    )+};
}

compare! {
    calls::random_calls_on_a_map,
    calls::random_calls_on_a_set,
    calls::entries_that_clone_their_key,
    calls::whole_collections,
    calls::constructors_and_capacity,
    calls::lookups_that_do_not_wait,
    idioms::types_are_inferred,
    idioms::references_do_not_hide_the_value,
    idioms::each_reference_is_a_type_of_its_own,
    idioms::references_narrow,
    formats::debug_output,
    formats::references_are_written_as_their_target,
    formats::repeated_keys_and_bad_input,
    #[cfg_attr(dhash_sanitize, ignore = "the sanitizers cannot see rayon's synchronization")]
    parallel::parallel_maps,
    #[cfg_attr(dhash_sanitize, ignore = "the sanitizers cannot see rayon's synchronization")]
    parallel::parallel_sets,
    #[cfg_attr(dhash_sanitize, ignore = "the sanitizers cannot see rayon's synchronization")]
    parallel::parallel_passes_that_end_early,
}

#[test]
fn each_reads_what_the_other_writes() {
    let (by_us, by_them) = (ours::formats::write(), theirs::formats::write());
    agree(|log| ours::formats::read(&by_them, log), |log| theirs::formats::read(&by_us, log));
}

/// A map and a set, in JSON and in a format that needs their lengths first.
struct Written {
    json: String,
    postcard: Vec<u8>,
}
