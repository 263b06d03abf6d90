//! Safe programs that misbehave, or run at awkward times, and must do the map no harm.

mod fickle_hash;
mod payloads;
mod thread_exit;
