//! `loadline man`

use std::path::PathBuf;

use clap::CommandFactory;
use clap_mangen::Man;

use super::{Cli, Failure, Outcome, output};

/// Print the manual page, or write one for each command
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  loadline man | man -l -
  loadline man run | man -l -
  loadline man --out-dir /usr/local/share/man/man1")]
pub struct Args {
    /// The command whose page to print
    #[arg(conflicts_with = "out_dir")]
    command: Option<String>,
    /// Write loadline.1 and a page for each command into this folder
    #[arg(long, value_name = "FOLDER")]
    out_dir: Option<PathBuf>,
}

pub fn run(args: &Args) -> Outcome {
    let mut program = Cli::command().disable_help_subcommand(true);
    program.build();
    if let Some(folder) = &args.out_dir {
        let write = |command: &clap::Command| {
            let name = command.get_display_name().unwrap_or(command.get_name());
            std::fs::write(folder.join(format!("{name}.1")), page(command)?)
        };
        let mut commands =
            program.get_subcommands().filter(|command| !command.is_hide_set()).chain([&program]);
        let written = std::fs::create_dir_all(folder).and_then(|()| commands.try_for_each(write));
        return written
            .map_err(|error| Failure::Failed(format!("cannot write to {}: {error}", folder.display())));
    }
    let command = match &args.command {
        Some(name) => program.find_subcommand(name).ok_or_else(|| {
            Failure::Usage(format!("there is no command {name:?}; `loadline --help` lists them"))
        })?,
        None => &program,
    };
    output::print(&page(command)?)
}

/// A command's page, with the examples from its help as a section whose lines are not run together.
fn page(command: &clap::Command) -> std::io::Result<String> {
    let examples = command.get_after_long_help().or(command.get_after_help()).map(ToString::to_string);
    let mut page = Vec::new();
    let bare = command.clone().after_help(None::<&str>).after_long_help(None::<&str>);
    Man::new(bare).source(concat!("loadline ", env!("CARGO_PKG_VERSION"))).render(&mut page)?;
    let mut page = String::from_utf8_lossy(&page).into_owned();
    if let Some(examples) = examples {
        page += ".SH EXAMPLES\n.nf\n";
        for line in examples.lines().filter(|&line| line != "Examples:") {
            let line = line.strip_prefix("  ").unwrap_or(line);
            page += &format!("\\&{}\n", line.replace('\\', "\\e").replace('-', "\\-").replace('\'', "\\(aq"));
        }
        page += ".fi\n";
    }
    Ok(page)
}
