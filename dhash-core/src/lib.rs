//! The engine behind `dhash-map`.
