//! What a long-running server does to a map: many threads, threads that come and go, every kind
//! of guard, caches, plugins, sandboxes and forks.
//!
//! No test reads a clock. They count values, bytes, calls and instructions. The `maps` folder
//! holds the maps under test, and `rig` the means to drive and measure them.

mod garbage;
mod guards;
mod long_buckets;
mod memory;
mod rig;
mod sizing;
mod sweeps;

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod cost;
#[cfg(target_os = "linux")]
mod fork;
#[cfg(target_os = "linux")]
mod preemption;
#[cfg(target_os = "linux")]
mod reentrant_allocator;
#[cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]
mod resident;
#[cfg(target_os = "linux")]
mod seccomp;
#[cfg(target_os = "linux")]
mod two_copies;
