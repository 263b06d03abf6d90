//! Compiles the modelled machine, and links it in.

use std::process::Command;

/// The functions of the C library that `machine/system.c` replaces.
const WRAPPED: [&str; 4] = ["open64", "sched_getaffinity", "sched_yield", "syscall"];

fn main() {
    let out = std::env::var("OUT_DIR").expect("Cargo sets OUT_DIR");
    for part in ["caches", "cores", "hooks", "system", "window"] {
        let object = format!("{out}/{part}.o");
        let status = Command::new("cc")
            .args(["-O2", "-fPIE", "-D_GNU_SOURCE", "-Wall", "-Wextra", "-Werror", "-c"])
            .args([&format!("machine/{part}.c"), "-o", &object])
            .status()
            .expect("the model needs a C compiler named cc");
        assert!(status.success(), "machine/{part}.c does not compile");
        println!("cargo::rustc-link-arg={object}");
    }
    for function in WRAPPED {
        println!("cargo::rustc-link-arg=-Wl,--wrap={function}");
    }
    println!("cargo::rerun-if-changed=machine");
}
