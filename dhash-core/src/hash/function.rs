//! A table's hash function.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use super::{RandomState, random_seed};

/// 2⁶⁴ divided by the golden ratio.
const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;

/// The user's hasher, or the keyed one that stands in for it, followed by a secret mix.
///
/// The mix makes every bit good whichever of the hasher's are weak, and makes one map's order
/// useless for predicting another's. It takes two rounds because a single random multiplier
/// now and then bunches up sequential keys. It loses no bits, so equal results mean that the
/// hasher's were equal.
pub(crate) struct HashFunction<S> {
    state: Arc<OwnLine<S>>,
    /// Both odd. The second is a field only because that takes an instruction less.
    multipliers: [u64; 2],
    /// SipHash under a random key.
    keyed: Option<RandomState>,
}

/// Keeps a hasher off the cache lines of the small allocations, such as keys, that come and go.
#[repr(align(64))]
struct OwnLine<S>(S);

impl<S> HashFunction<S> {
    pub(crate) fn new(state: S) -> Self {
        Self::seeded(Arc::new(OwnLine(state)), None)
    }

    fn seeded(state: Arc<OwnLine<S>>, keyed: Option<RandomState>) -> Self {
        Self { state, multipliers: [random_seed() | 1, GOLDEN], keyed }
    }

    /// The same kind of function with new secrets.
    pub(crate) fn reseeded(&self) -> Self {
        Self::seeded(Arc::clone(&self.state), self.is_keyed().then(RandomState::new))
    }

    /// A function that ignores the user's hasher.
    pub(crate) fn to_keyed(&self) -> Self {
        Self::seeded(Arc::clone(&self.state), Some(RandomState::new()))
    }

    pub(crate) fn is_keyed(&self) -> bool {
        self.keyed.is_some()
    }

    pub(crate) fn state(&self) -> &S {
        &self.state.0
    }

    #[inline(always)]
    pub(crate) fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> u64
    where
        S: BuildHasher,
    {
        let raw = match &self.keyed {
            None => self.state.0.hash_one(key),
            Some(keyed) => {
                std::hint::cold_path();
                keyed_hash(keyed, key)
            }
        };
        raw.wrapping_mul(self.multipliers[0]).swap_bytes().wrapping_mul(self.multipliers[1])
    }
}

#[inline(never)]
fn keyed_hash<Q: Hash + ?Sized>(keyed: &RandomState, key: &Q) -> u64 {
    keyed.hash_one(key)
}

impl<S> Clone for HashFunction<S> {
    fn clone(&self) -> Self {
        Self { state: Arc::clone(&self.state), keyed: self.keyed.clone(), ..*self }
    }
}
