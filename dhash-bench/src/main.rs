//! Benchmarks DHash against the paper's baselines and today's concurrent maps.
//!
//! Each command records samples in a [`Session`], from which [`report`] makes tables, plots and
//! files. `docs/benchmarks.md` describes the method.

mod cli;
mod compare;
mod environment;
mod flood;
mod key_file;
mod keys;
mod paper;
mod progress;
mod report;
mod results;
mod script;
mod session;
mod soak;
mod tables;
mod threads;
mod torture;

use anyhow::Result;
use cli::{Cli, Command};
use session::Session;
use std::process::ExitCode;

fn main() -> ExitCode {
    let cli = match Cli::from_arguments() {
        Ok(cli) => cli,
        Err(reason) => {
            eprintln!("{reason}");
            return ExitCode::from(2);
        }
    };
    match run(cli) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(cli: Cli) -> Result<()> {
    let mut session = Session::new(cli.seed, cli.json);
    match cli.command {
        None => return demonstrate(session),
        Some(Command::Torture(args)) => return torture::run(&args, &session),
        Some(Command::Soak(args)) => return soak::run(&args, &session),
        Some(Command::Report(args)) => return report::run(&args, &session),
        Some(Command::MemoryProbe(args)) => return compare::probe_memory(&args),
        Some(Command::Flood(args)) => flood::run(&args, &mut session)?,
        Some(Command::Paper(args)) => paper::run(&args, &mut session)?,
        Some(Command::Compare(args)) => compare::run(&args, &mut session)?,
        Some(Command::Progress(args)) => progress::run(&args, &mut session)?,
    }
    session.print_results()
}

/// The run with no command: a short torture, then a short flood.
fn demonstrate(mut session: Session) -> Result<()> {
    torture::run(&cli::preset("--seconds 0.4")?, &session)?;
    if session.json {
        return Ok(());
    }
    flood::run(&cli::preset("--sections timeline --seconds 1.2 --windows 12")?, &mut session)?;
    session::print(&format!("\n{}", report::sections_text(&session.into_results().results)))
}
