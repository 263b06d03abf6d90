//! The set as one of serde's sequences.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use dhash_core::bucket::{Bucket, Find};
use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{LockedDHashSet, Ref};
use crate::LockedDHashMap;

/// Writes the keys that one pass sees. As the map does, it locks them all first to count them.
impl<K: Serialize, B: Bucket, S> Serialize for LockedDHashSet<K, B, S> {
    fn serialize<W: Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
        serializer.collect_seq(self.map.lock_all().into_iter().map(Ref))
    }
}

/// Writes the key.
impl<K: Serialize> Serialize for Ref<'_, K> {
    #[inline]
    fn serialize<W: Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
        self.key().serialize(serializer)
    }
}

/// Makes a set with the default settings. Of several equal keys, it keeps the first.
impl<'de, K, B, S> Deserialize<'de> for LockedDHashSet<K, B, S>
where
    K: Deserialize<'de> + Hash + Eq,
    B: Find<K, K>,
    S: BuildHasher + Default,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(SetVisitor(PhantomData))
    }
}

struct SetVisitor<K, B, S>(PhantomData<(K, B, S)>);

impl<'de, K, B, S> Visitor<'de> for SetVisitor<K, B, S>
where
    K: Deserialize<'de> + Hash + Eq,
    B: Find<K, K>,
    S: BuildHasher + Default,
{
    type Value = LockedDHashSet<K, B, S>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Self::Value, A::Error> {
        let claim = input.size_hint();
        let next = || Ok(input.next_element()?.map(|key| (key, ())));
        LockedDHashMap::read_entries(claim, next).map(|map| LockedDHashSet { map })
    }
}
