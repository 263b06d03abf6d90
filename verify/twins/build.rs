//! Builds a shipped crate's source with the instrumented atomics.

fn main() {
    println!("cargo::rerun-if-changed=../build.rs");
    println!("cargo::rustc-check-cfg=cfg(feature, values(any()))");
    if std::env::var_os("CARGO_CFG_DHASH_LOOM").is_none() {
        println!("cargo::rustc-cfg=dhash_stepped");
    }
}
