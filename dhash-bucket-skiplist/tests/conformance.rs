//! The conformance suite, with each reclaimer.

use dhash_bucket_skiplist::SkipList;
use dhash_core::{Epoch, Seize};

dhash_conformance::suite!(asymmetric: SkipList, seize: SkipList<Seize>, epoch: SkipList<Epoch>);
