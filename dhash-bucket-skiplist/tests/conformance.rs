//! The conformance suite. Each reclaimer compiles the map again, so only `.ci/sanitize` adds the other two.

use dhash_bucket_skiplist::SkipList;

dhash_conformance::suite!(asymmetric: SkipList);

#[cfg(dhash_portable)]
dhash_conformance::suite!(seize: SkipList<dhash_core::Seize>, epoch: SkipList<dhash_core::Epoch>);
