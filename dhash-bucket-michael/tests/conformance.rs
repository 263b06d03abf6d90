//! The conformance suite, with each reclaimer.

use dhash_bucket_michael::Michael;
use dhash_core::{Epoch, Seize};

dhash_conformance::suite!(asymmetric: Michael, seize: Michael<Seize>, epoch: Michael<Epoch>);
