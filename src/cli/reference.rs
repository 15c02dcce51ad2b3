//! Holds the reference tables in `docs/` to the program. `UPDATE_DOCS=1 cargo test reference` rewrites them.

use std::fmt::Write;

use clap::{Arg, CommandFactory};

use crate::report::metrics::ALL;

/// Compares what follows `<!-- generated: NAME -->`, up to `<!-- end -->`, with `expected`.
fn hold(page: &str, name: &str, expected: &str) {
    let text = std::fs::read_to_string(page).unwrap();
    let opening = format!("<!-- generated: {name} -->\n");
    let (before, rest) = text.split_once(&opening).unwrap_or_else(|| panic!("{page} lacks {opening}"));
    let (found, after) = rest.split_once("<!-- end -->").unwrap();
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(page, format!("{before}{opening}{expected}<!-- end -->{after}")).unwrap();
    } else {
        assert_eq!(found, expected, "{page} is out of date: run UPDATE_DOCS=1 cargo test reference");
    }
}

fn flags<'a>(arguments: impl Iterator<Item = &'a Arg>) -> String {
    let mut table = String::from("| Argument | Meaning |\n|---|---|\n");
    for argument in arguments.filter(|argument| !argument.is_hide_set() && argument.get_id() != "help") {
        let takes_value = argument.get_action().takes_values();
        let choices: Vec<String> =
            argument.get_possible_values().iter().map(|value| format!("`{}`", value.get_name())).collect();
        let mut meaning = argument.get_help().map(ToString::to_string).unwrap_or_default();
        if takes_value && !choices.is_empty() {
            write!(meaning, ": {}", choices.join(", ")).unwrap();
        }
        if let Some(default) = argument.get_default_values().first().filter(|_| takes_value) {
            write!(meaning, " [default: {}]", default.to_string_lossy()).unwrap();
        }
        writeln!(table, "| `{argument}` | {} |", meaning.replace('|', "\\|")).unwrap();
    }
    table
}

#[test]
fn the_reference_lists_every_command_and_flag() {
    let mut program = super::Cli::command();
    program.build();
    hold(
        "docs/commands.md",
        "logging",
        &flags(program.get_arguments().filter(|argument| argument.is_global_set())),
    );
    for command in program.get_subcommands().filter(|command| command.get_name() != "help") {
        let own = flags(command.get_arguments().filter(|argument| !argument.is_global_set()));
        hold("docs/commands.md", command.get_name(), &format!("{}.\n\n{own}", command.get_about().unwrap()));
    }
}

#[test]
fn the_reference_lists_every_metric_with_its_labels() {
    let mut table = String::from("| Metric | Other labels | Meaning |\n|---|---|---|\n");
    for family in ALL {
        let name = family.names().next().unwrap();
        let labels: Vec<String> = family.labels.iter().map(|label| format!("`{label}`")).collect();
        writeln!(
            table,
            "| `{name}`{} | {} | {} |",
            if family.ranged { " ±" } else { "" },
            labels.join(", "),
            family.help
        )
        .unwrap();
    }
    hold("docs/metrics.md", "metrics", &table);
}

#[test]
fn the_readme_lists_every_page_and_every_link_leads_to_a_file() {
    let pages = std::fs::read_dir("docs").unwrap().map(|entry| entry.unwrap().path());
    let pages: Vec<_> = pages.filter(|page| page.extension().is_some_and(|ending| ending == "md")).collect();
    let readme = std::fs::read_to_string("README.md").unwrap();
    for page in &pages {
        assert!(
            readme.contains(&format!("]({})", page.display())),
            "README.md does not list {}",
            page.display()
        );
    }
    for page in pages.into_iter().chain(["README.md".into(), "CONTRIBUTING.md".into()]) {
        let text = std::fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next());
        for link in links.filter(|link| !link.is_empty() && !link.contains("://")) {
            assert!(page.with_file_name(link).exists(), "{} links to {link}", page.display());
        }
    }
}
