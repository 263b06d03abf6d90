//! The safe interface to the modelled machine, which `machine/machine.h` describes.

use std::ffi::c_int;
use std::thread;

/// The same limit as in `machine/machine.h`.
pub const MAX_CORES: u64 = 128;

/// What all cores did in the measured window.
#[repr(C)]
pub struct Totals {
    pub operations: u64,
    pub transfers: u64,
    /// Calls of `membarrier`.
    pub barriers: u64,
}

/// The writes that took one cache line from other cores in the measured window.
#[repr(C)]
pub struct Writes {
    pub invalidations: u32,
    /// A sample of the instructions that wrote, as offsets into the program. Unused ones are zero.
    pub writers: [u32; 6],
}

pub struct Counts {
    pub totals: Totals,
    /// The lines with the most invalidations, the busiest first.
    pub busiest: [Writes; 3],
}

unsafe extern "C" {
    fn machine_start(cores: c_int);
    fn machine_join(core: c_int);
    fn machine_end_operation(warm_up: u64) -> bool;
    fn machine_leave();
    fn machine_totals() -> Totals;
    fn machine_take_busiest() -> Writes;
}

/// A process has at most one, since maps remember the number of cores in statics.
pub struct Machine {
    cores: u64,
}

impl Machine {
    /// Call this before making a map, so that the map sizes itself for the modelled cores.
    pub fn start(cores: u64) -> Self {
        // SAFETY: no core runs yet. A second call, or a bad number, ends the program.
        unsafe { machine_start(cores as c_int) };
        let seen = thread::available_parallelism().map_or(0, usize::from);
        assert_eq!(seen as u64, cores, "the maps would size themselves for another machine");
        Self { cores }
    }

    pub fn cores(&self) -> u64 {
        self.cores
    }

    /// Calls `operation` on every core, with a different number each time, until the measured window
    /// closes. The window opens when each core has made `warm_up` calls.
    pub fn run(self, warm_up: u64, operation: impl Fn(u64) + Sync) -> Counts {
        let (cores, operation) = (self.cores, &operation);
        let run_core = move |core: u64| {
            // SAFETY: each core of the started machine joins once.
            unsafe { machine_join(core as c_int) };
            for number in (core..).step_by(cores as usize) {
                operation(number);
                // SAFETY: this thread has joined.
                if !unsafe { machine_end_operation(warm_up) } {
                    break;
                }
            }
            // SAFETY: this thread has joined, and leaves once.
            unsafe { machine_leave() };
        };
        thread::scope(|scope| {
            for core in 0..cores {
                scope.spawn(move || run_core(core));
            }
        });
        // SAFETY: every core has left, so nothing else uses the model's state.
        unsafe {
            Counts { totals: machine_totals(), busiest: [(); 3].map(|()| machine_take_busiest()) }
        }
    }
}
