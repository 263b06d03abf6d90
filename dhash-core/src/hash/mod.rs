//! Hash functions: the states that users choose, and the function that a table makes of one.

mod default;
mod function;

pub use default::{DefaultHasher, DefaultState};
pub(crate) use function::HashFunction;

use std::hash::{BuildHasher, RandomState};

/// A fresh secret number. The standard library seeds each thread from the operating system.
fn random_seed() -> u64 {
    RandomState::new().hash_one(0u8)
}
