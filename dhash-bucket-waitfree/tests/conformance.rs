//! The conformance suite, with each reclaimer.

use dhash_bucket_waitfree::WaitFree;
use dhash_core::{Epoch, Seize};

dhash_conformance::suite!(asymmetric: WaitFree, seize: WaitFree<Seize>, epoch: WaitFree<Epoch>);
