//! A hasher whose algorithm is chosen at run time.

#![forbid(unsafe_code)]

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use super::DefaultState;

/// Stands for any hash algorithm, so that a rebuild can swap one for another.
///
/// A hash costs a few indirect calls more than with the algorithm itself. The default is a
/// [`DefaultState`].
///
/// ```
/// use dhash_map::{AnyState, HashMap};
///
/// fn fnv(bytes: &[u8]) -> u64 {
///     bytes.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| {
///         (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
///     })
/// }
///
/// let map = HashMap::with_hasher(AnyState::from_fn(fnv));
/// map.pin().insert("key", 1);
/// map.rebuild().hasher(AnyState::new(std::hash::RandomState::new())).run()?;
/// assert_eq!(map.pin().get("key"), Some(&1));
/// # Ok::<(), dhash_map::RebuildError>(())
/// ```
#[derive(Clone)]
pub struct AnyState(Arc<dyn Algorithm>);

impl AnyState {
    /// Hashes as the hashers built by `state` do.
    pub fn new<S>(state: S) -> Self
    where
        S: BuildHasher<Hasher: 'static> + Send + Sync + 'static,
    {
        Self(Arc::new(Streaming(state)))
    }

    /// Hashes by calling `function` once, on all the bytes that the key's [`Hash`] writes.
    ///
    /// Those include length prefixes and terminators, and integers in native byte order. A key
    /// that writes more than 256 bytes costs an allocation.
    pub fn from_fn(function: impl Fn(&[u8]) -> u64 + Send + Sync + 'static) -> Self {
        Self(Arc::new(OneShot(function)))
    }
}

impl Default for AnyState {
    fn default() -> Self {
        Self::new(DefaultState::new())
    }
}

impl BuildHasher for AnyState {
    type Hasher = AnyHasher;

    /// Allocates. The map uses [`hash_one`](Self::hash_one), which does not.
    fn build_hasher(&self) -> AnyHasher {
        AnyHasher(Arc::clone(&self.0).boxed_hasher())
    }

    #[inline]
    fn hash_one<T: Hash>(&self, key: T) -> u64 {
        self.0.hash(&|mut hasher| key.hash(&mut hasher))
    }
}

impl fmt::Debug for AnyState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AnyState").finish_non_exhaustive()
    }
}

/// The [`Hasher`] of an [`AnyState`].
pub struct AnyHasher(Box<dyn Hasher>);

impl Hasher for AnyHasher {
    forward_writes!();

    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

impl fmt::Debug for AnyHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AnyHasher").finish_non_exhaustive()
    }
}

trait Algorithm: Send + Sync {
    /// Lends `feed` a hasher that lives on the stack.
    fn hash(&self, feed: &dyn Fn(&mut dyn Hasher)) -> u64;

    fn boxed_hasher(self: Arc<Self>) -> Box<dyn Hasher>;
}

fn fed(mut hasher: impl Hasher, feed: &dyn Fn(&mut dyn Hasher)) -> u64 {
    feed(&mut hasher);
    hasher.finish()
}

struct Streaming<S>(S);

impl<S: BuildHasher<Hasher: 'static> + Send + Sync> Algorithm for Streaming<S> {
    fn hash(&self, feed: &dyn Fn(&mut dyn Hasher)) -> u64 {
        fed(self.0.build_hasher(), feed)
    }

    fn boxed_hasher(self: Arc<Self>) -> Box<dyn Hasher> {
        Box::new(self.0.build_hasher())
    }
}

struct OneShot<F>(F);

impl<F: Fn(&[u8]) -> u64 + Send + Sync + 'static> Algorithm for OneShot<F> {
    fn hash(&self, feed: &dyn Fn(&mut dyn Hasher)) -> u64 {
        fed(Gatherer::new(&self.0), feed)
    }

    fn boxed_hasher(self: Arc<Self>) -> Box<dyn Hasher> {
        Box::new(Gatherer::new(move |bytes: &[u8]| (self.0)(bytes)))
    }
}

const INLINE_BYTES: usize = 256;

/// Gathers a key's bytes for a function that wants them in one piece.
struct Gatherer<F> {
    function: F,
    len: usize,
    inline: [u8; INLINE_BYTES],
    /// Holds all the bytes once they outgrow `inline`.
    spilled: Vec<u8>,
}

impl<F> Gatherer<F> {
    fn new(function: F) -> Self {
        Self { function, len: 0, inline: [0; INLINE_BYTES], spilled: Vec::new() }
    }
}

impl<F: Fn(&[u8]) -> u64> Hasher for Gatherer<F> {
    fn write(&mut self, bytes: &[u8]) {
        let end = self.len + bytes.len();
        if let Some(room) = self.inline.get_mut(self.len..end) {
            room.copy_from_slice(bytes);
        } else {
            self.spilled.extend_from_slice(self.inline.get(..self.len).unwrap_or_default());
            self.spilled.extend_from_slice(bytes);
        }
        self.len = end;
    }

    fn finish(&self) -> u64 {
        (self.function)(self.inline.get(..self.len).unwrap_or(&self.spilled))
    }
}
