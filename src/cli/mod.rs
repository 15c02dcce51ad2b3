//! The command line: one file a command.

mod analyze;
mod backtest;
mod check;
mod compare;
mod completions;
mod demo;
mod fit;
mod flags;
mod history;
mod init;
mod logging;
mod man;
mod output;
mod plan;
#[cfg(test)]
mod reference;
mod run;
mod slo;
mod solve;
mod systems;
mod target;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Why a command does not exit with 0.
#[derive(Debug)]
enum Failure {
    /// The arguments make no sense. Exits with 2.
    Usage(String),
    /// The command could not do its work. Exits with 1.
    Failed(String),
    /// The command did its work and printed its answer, which is not the one asked for.
    Verdict(Verdict),
}

/// An answer that a script acts on, as its exit code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Verdict {
    /// What was required does not hold.
    No = 3,
    /// The data cannot say yet.
    Unknown = 4,
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Failed(error.to_string())
    }
}

type Outcome = Result<(), Failure>;

/// Learns what each kind of request costs from Prometheus metrics, and warns before a service saturates.
#[derive(Debug, Parser)]
#[command(name = "loadline", version, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logging: logging::Args,
}

#[derive(Debug, Subcommand)]
enum Command {
    Demo(demo::Args),
    Run(run::Args),
    Init(init::Args),
    Check(check::Args),
    /// Learn from recorded samples what each class costs, and answer what-ifs
    Analyze(analyze::Args),
    Plan(plan::Args),
    /// Replay history, never looking ahead, and list the alerts that would have fired
    Backtest(backtest::Args),
    /// Tell what a release did to capacity, with a verdict that a pipeline can act on
    Compare(compare::Args),
    /// Fit bursty arrivals to request counts or request times
    Fit(fit::Args),
    /// Solve a queueing model
    Solve(solve::Args),
    Completions(completions::Args),
    Man(man::Args),
}

/// Runs the program on this process's arguments.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    // The demo tells of alerts itself, and the daemon's log would tear its panel.
    if !matches!(cli.command, Command::Demo(_)) || cli.logging.is_debug() {
        cli.logging.install();
    }
    let (message, code) = match dispatch(cli.command) {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Verdict(verdict)) => return ExitCode::from(verdict as u8),
        Err(Failure::Failed(message)) => (message, 1),
        Err(Failure::Usage(message)) => (message, 2),
    };
    output::complain(&message);
    ExitCode::from(code)
}

fn dispatch(command: Command) -> Outcome {
    match command {
        Command::Demo(args) => demo::run(args),
        Command::Run(args) => run::run(args),
        Command::Completions(args) => completions::run(&args),
        Command::Man(args) => man::run(&args),
        Command::Init(args) => init::run(args),
        Command::Check(args) => check::run(args),
        Command::Analyze(args) => analyze::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Backtest(args) => backtest::run(args),
        Command::Compare(args) => compare::run(&args),
        Command::Fit(args) => fit::run(&args),
        Command::Solve(args) => solve::run(&args),
    }
}

/// For a command that waits on the network, and does one thing at a time.
fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}
