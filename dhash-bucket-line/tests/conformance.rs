//! The conformance suite. Each reclaimer compiles the map again, so only `.ci/sanitize` adds the other two.

use dhash_bucket_line::Line;

dhash_conformance::suite!(asymmetric: Line);

#[cfg(dhash_portable)]
dhash_conformance::suite!(seize: Line<dhash_core::Seize>, epoch: Line<dhash_core::Epoch>);
