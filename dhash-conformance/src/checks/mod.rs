//! The checks that [`suite!`](crate::suite) turns into tests.

pub mod contract;
pub mod faults;
pub mod lifetime;
pub mod rebuilds;
pub mod user_code;
