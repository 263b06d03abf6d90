//! The conformance suite, with each reclaimer.

use dhash_bucket_line::Line;
use dhash_core::{Epoch, Seize};

dhash_conformance::suite!(asymmetric: Line, seize: Line<Seize>, epoch: Line<Epoch>);
