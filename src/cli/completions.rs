//! `loadline completions`

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, Outcome, output};

/// Print a script that completes loadline's commands and flags in a shell
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  source <(loadline completions bash)
  loadline completions zsh > ~/.zfunc/_loadline
  loadline completions fish > ~/.config/fish/completions/loadline.fish")]
pub struct Args {
    /// The shell to write for
    shell: Shell,
}

pub fn run(args: &Args) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "loadline", &mut script);
    output::print(&String::from_utf8_lossy(&script))
}
