//! The workloads.

use std::hint::black_box;
use std::sync::Arc;

use crate::machine::{Counts, Machine};

/// It has a destructor, so a map cannot free it without running code.
pub type Value = Arc<u64>;

/// The keys that every workload but `fill` starts with, and chooses from uniformly.
const KEYS: u64 = 20_000;
/// The least warm-up of all cores together.
const WARM_UP: u64 = 192_000;
/// The least warm-up of one core. DHash does maintenance after about a thousand guards.
const WARM_UP_OF_A_CORE: u64 = 3_000;

pub trait Map: Sync {
    fn has(&self, key: u64) -> bool;
    fn put(&self, key: u64, value: Value);
    fn delete(&self, key: u64);
}

#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    Read,
    Overwrite,
    Churn,
    /// Starts empty. The window is as long as the warm-up, so the entries double in it.
    Fill,
}

impl Work {
    pub const ALL: [Self; 4] = [Self::Read, Self::Overwrite, Self::Churn, Self::Fill];

    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Overwrite => "overwrite",
            Self::Churn => "churn",
            Self::Fill => "fill",
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Read => "lookups only",
            Self::Overwrite => "10% overwrites",
            Self::Churn => "5% inserts, 5% removals",
            Self::Fill => "new keys only",
        }
    }

    pub fn measure(self, machine: Machine, map: &impl Map) -> Counts {
        if self != Self::Fill {
            (0..KEYS).for_each(|key| map.put(key, Arc::new(key)));
        }
        let warm_up = (WARM_UP / machine.cores()).max(WARM_UP_OF_A_CORE);
        machine.run(warm_up, move |number| self.operate(map, number))
    }

    fn operate(self, map: &impl Map, number: u64) {
        let (key, one_of_twenty) = (scramble(number) % KEYS, scramble(!number) % 20);
        match (self, one_of_twenty) {
            (Self::Fill, _) => map.put(number, Arc::new(number)),
            (Self::Overwrite, 0 | 1) | (Self::Churn, 0) => map.put(key, Arc::new(number)),
            (Self::Churn, 1) => map.delete(key),
            _ => _ = black_box(map.has(key)),
        }
    }
}

/// Random bits from a counter. It has no state, so it adds no accesses to those of the map.
fn scramble(number: u64) -> u64 {
    let mixed = number.wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ (mixed >> 31)).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 16
}
