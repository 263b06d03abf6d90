//! The type-erased hasher.

use std::hash::{BuildHasher, Hash, Hasher, RandomState};
use std::sync::{Arc, Mutex};

use dhash_map::{AnyState, DefaultState};

use crate::allocator::allocated_bytes;

fn streamed(state: &AnyState, key: impl Hash) -> u64 {
    let mut hasher = state.build_hasher();
    key.hash(&mut hasher);
    let hash = hasher.finish();
    assert_eq!(hasher.finish(), hash);
    hash
}

#[test]
fn it_hashes_as_the_state_inside_does() {
    let key = (1u8, -2i16, 3u32, -4i64, 5u128, 6usize, "seven", [8u16, 9]);
    let (fast, keyed) = (DefaultState::new(), RandomState::new());
    let cases =
        [(fast.hash_one(key), AnyState::new(fast)), (keyed.hash_one(key), AnyState::new(keyed))];
    for (expected, state) in cases {
        assert_eq!((state.clone().hash_one(key), streamed(&state, key)), (expected, expected));
    }
}

#[test]
fn a_function_gets_all_the_bytes_at_any_length() {
    struct Pieces<'a>(&'a [u8], usize);
    impl Hash for Pieces<'_> {
        fn hash<H: Hasher>(&self, state: &mut H) {
            self.0.chunks(self.1).for_each(|piece| state.write(piece));
        }
    }

    let calls = Arc::new(Mutex::new(Vec::new()));
    let record = Arc::clone(&calls);
    let state = AnyState::from_fn(move |bytes| {
        record.lock().unwrap().push(bytes.to_vec());
        bytes.len() as u64
    });
    let bytes = Vec::from_iter((0..600).map(|n| (n % 251) as u8));
    for len in 0..bytes.len() {
        for piece in [1, 100, 256, 1000] {
            let key = Pieces(&bytes[..len], piece);
            assert_eq!([state.hash_one(&key), streamed(&state, &key)], [len as u64; 2]);
            assert_eq!(std::mem::take(&mut *calls.lock().unwrap()), [key.0; 3]);
        }
    }
}

#[test]
fn hashing_an_ordinary_key_allocates_nothing() {
    let key = ("x".repeat(200), 7u64);
    for state in [AnyState::default(), AnyState::from_fn(|bytes| bytes.len() as u64)] {
        assert_eq!(allocated_bytes(|| _ = std::hint::black_box(state.hash_one(&key))), 0);
    }
}
