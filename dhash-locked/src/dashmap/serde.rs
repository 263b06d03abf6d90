//! The map as one of serde's maps, and the set as a sequence.

use std::hash::{BuildHasher, Hash};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::clone::Copier;
use super::setref::multiple::RefMulti;
use super::{DashMap, DashSet};

/// Forwards both of serde's traits to the wrapped collection.
macro_rules! forward {
    ($name:ident<$($param:ident),+>) => {
        impl<$($param: Serialize),+, S> Serialize for $name<$($param),+, S> {
            #[inline]
            fn serialize<W: Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
                self.0.serialize(serializer)
            }
        }

        impl<'de, $($param: Deserialize<'de>),+, S> Deserialize<'de> for $name<$($param),+, S>
        where
            K: Hash + Eq,
            S: BuildHasher + Default,
        {
            #[inline]
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Deserialize::deserialize(deserializer).map(|locked| Self(locked, Copier::new()))
            }
        }
    };
}

forward!(DashMap<K, V>);
forward!(DashSet<K>);

/// Writes the key.
impl<K: Serialize> Serialize for RefMulti<'_, K> {
    #[inline]
    fn serialize<W: Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
        self.0.serialize(serializer)
    }
}
