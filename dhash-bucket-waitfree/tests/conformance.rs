//! The conformance suite. Each reclaimer compiles the map again, so only `.ci/sanitize` adds the other two.

use dhash_bucket_waitfree::{WaitFree, WaitFreeList};

dhash_conformance::suite!(asymmetric: WaitFree, list: WaitFreeList);

// The list retires memory in the same way as the array.
#[cfg(dhash_portable)]
dhash_conformance::suite!(seize: WaitFree<dhash_core::Seize>, epoch: WaitFree<dhash_core::Epoch>);
