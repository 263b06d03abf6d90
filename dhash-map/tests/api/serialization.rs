//! The `serde` feature.

use serde::de::value::{Error, MapDeserializer, SeqDeserializer};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::allocator::allocated_bytes;
use crate::support::*;

on_every_bucket!(
    json_is_that_of_std,
    the_announced_length_is_right_while_others_write,
    a_lying_length_reserves_little,
);

impl Serialize for Key {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        u64::deserialize(deserializer).map(Key)
    }
}

fn json_is_that_of_std<B: TestBucket>() {
    let map: Map<B> = serde_json::from_str(r#"{"1": 5, "1": 2}"#).unwrap();
    assert_eq!(serde_json::to_string(&map).unwrap(), r#"{"1":2}"#);
    let set: Set<B> = serde_json::from_str("[3, 3]").unwrap();
    assert_eq!(serde_json::to_string(&set).unwrap(), "[3]");

    let error = serde_json::from_str::<Map<B>>("[]").unwrap_err();
    assert!(error.to_string().contains("expected a map"));
    assert!(serde_json::from_str::<Set<B>>("[1, 2, true]").is_err());
}

fn the_announced_length_is_right_while_others_write<B: TestBucket>() {
    let (map, set) = (filled::<B>(1000), Set::<B>::from_iter((0..1000).map(Key)));
    let churn = || {
        fill(&map, 1000..1300);
        (&set).extend((1000..1300).map(Key));
        map.rebuild().run().unwrap();
        empty_out(&map, 1000..1300);
        set.pin().retain(|key| key.0 < 1000);
    };
    while_repeating(churn, || {
        while map.stats().rebuilds < 40 {
            let bytes = postcard::to_allocvec(&(&map, &set)).unwrap();
            let ((map, set), rest) = postcard::take_from_bytes::<(Map<B>, Set<B>)>(&bytes).unwrap();
            assert!(rest.is_empty());
            map.pin().retain(|key, _| key.0 < 1000);
            assert_holds(&map, 0..1000);
            assert!((0..1000).all(|n| set.pin().contains(&Key(n))));
        }
    });
}

/// Claims to have a billion items.
struct Boasting<T>(Option<T>);

impl<T> Iterator for Boasting<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.take()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (1 << 30, Some(1 << 30))
    }
}

fn a_lying_length_reserves_little<B: TestBucket>() {
    let bytes = allocated_bytes(|| {
        let entries = MapDeserializer::<_, Error>::new(Boasting(Some((1u64, 1u64))));
        assert_holds(&Map::<B>::deserialize(entries).unwrap(), [1]);
        let keys = SeqDeserializer::<_, Error>::new(Boasting(Some(1u64)));
        assert_eq!(Set::<B>::deserialize(keys).unwrap().len(), 1);
    });
    assert!(bytes < 1 << 20, "{bytes}");
}
