//! Runs real maps on a model of a many-core machine, and counts the cache lines that move between
//! its cores. `.ci/many-cores` builds and starts it, and `docs/many-cores.md` has its results.

mod case;
mod check;
mod machine;
mod maps;
mod plot;
mod source;
mod survey;
mod work;

use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;

use crate::case::Case;

const USAGE: &str = "\
Usage: .ci/many-cores                 check that no cache line of our maps is hot on 64 cores
       .ci/many-cores MAP WORK CORES  count transfers, and name the writers of the busiest lines
       .ci/many-cores plot            draw docs/plots/many-cores.svg, and print the page's table";

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let outcome: Result<()> = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [] => check::run(),
        ["plot"] => survey::run(Path::new("docs/plots/many-cores.svg")),
        ["-h" | "--help"] => {
            println!("{USAGE}");
            Ok(())
        }
        [map, work, cores] => match Case::parse(map, work, cores) {
            Ok(case) => case.measure_here(),
            Err(error) => return misuse(&error.to_string()),
        },
        _ => return misuse(&format!("unknown command '{}'", arguments.join(" "))),
    };
    outcome.map_or_else(
        |error| {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn misuse(complaint: &str) -> ExitCode {
    eprintln!("error: {complaint}\n\n{USAGE}");
    ExitCode::from(2)
}
