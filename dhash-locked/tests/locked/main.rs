//! The locked map, as its users see it. One binary, so that the map is compiled once.

mod beside_dashmap;
mod buckets;
mod histories;
mod interface;
mod keys;
mod memory;
mod panics;
mod passes;
mod server;
mod set;
mod support;
mod waiting;
