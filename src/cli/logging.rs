//! Logs, which go to standard error.

use std::io::IsTerminal;

use clap::ValueEnum;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{Layer, filter::Targets, layer::SubscriberExt, util::SubscriberInitExt};

#[derive(Debug, clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Logging")]
pub struct Args {
    /// The least severe messages to log
    #[arg(long = "log.level", value_name = "LEVEL", global = true, default_value = "info")]
    log_level: Level,
    /// How to write each message
    #[arg(long = "log.format", value_name = "FORMAT", global = true, default_value = "text")]
    log_format: Format,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Level {
    Debug,
    Info,
    Warn,
    Error,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Format {
    #[value(alias = "logfmt")]
    Text,
    Json,
}

impl Args {
    /// Whether every message is wanted.
    pub fn is_debug(&self) -> bool {
        matches!(self.log_level, Level::Debug)
    }

    /// Sends this crate's messages to standard error. Libraries stay silent, since they may log URLs and headers.
    pub fn install(&self) {
        let level = match self.log_level {
            Level::Debug => LevelFilter::DEBUG,
            Level::Info => LevelFilter::INFO,
            Level::Warn => LevelFilter::WARN,
            Level::Error => LevelFilter::ERROR,
        };
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(std::io::stderr)
            .with_target(false)
            .log_internal_errors(false);
        let lines = match self.log_format {
            Format::Text => lines.with_ansi(std::io::stderr().is_terminal()).boxed(),
            Format::Json => lines.json().flatten_event(true).boxed(),
        };
        // This fails only when a subscriber is already installed, which then keeps logging.
        let _ = tracing_subscriber::registry()
            .with(lines)
            .with(Targets::new().with_target("loadline", level))
            .try_init();
    }
}
