//! YAML to validated settings.

mod calls;
mod feeds;
mod file;
mod guesses;
pub mod model;
mod model_class;
mod model_keys;
mod origin;
pub mod scenarios;
#[cfg(test)]
mod schema;
mod settings;
#[cfg(test)]
mod tests;
pub mod timezone;
mod values;
pub mod web;
pub mod yaml;

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

pub use settings::MOST_CLASSES;
pub use yaml::ConfigError;
use yaml::{Document, Place};

use crate::application::Bounds;
use crate::predict::Settings;
use crate::setup::check::Subject;
use crate::telemetry::{GraphSpec, SourceSpec};

/// A valid config file.
#[derive(Debug, Clone)]
pub struct Config {
    pub systems: Vec<SystemConfig>,
    pub graph: Option<GraphSpec>,
    document: Arc<Document>,
}

/// One entry of `systems`, with the file's global settings applied.
#[derive(Debug, Clone, PartialEq)]
pub struct SystemConfig {
    pub name: String,
    pub settings: Settings,
    pub source: SourceSpec,
    /// The systems that it calls, as they are written.
    pub calls: Vec<String>,
    pub bounds: Bounds,
}

/// The part of an entry that a message is about.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Part {
    Source(Subject),
    /// The SLO with this index.
    Slo(usize),
}

/// Why a value is refused, before its line is looked up.
struct Fault {
    place: Place,
    message: String,
}

fn refuse<T>(place: Place, message: impl Into<String>) -> Result<T, Fault> {
    Err(Fault { place, message: message.into() })
}

/// Reads and validates a config file.
pub fn load(path: &Path) -> Result<Config, ConfigError> {
    Config::of(Document::read(path)?)
}

/// Validates the text of a config. Errors name `file_name`, and relative paths start from its directory.
pub fn parse(text: &str, file_name: &str) -> Result<Config, ConfigError> {
    Config::of(Document::new(text, file_name))
}

impl Config {
    /// For a daemon that has found nothing to watch yet. No file may be empty.
    pub fn empty() -> Self {
        Self { systems: Vec::new(), graph: None, document: Arc::new(Document::new("", "")) }
    }

    fn of(document: Document) -> Result<Self, ConfigError> {
        let file: file::File = document.decode()?;
        let list = Place::root().key("systems");
        if file.systems.is_empty() {
            return Err(
                document.error(&list, "there are no systems\n`loadline init URL` writes one for a service.")
            );
        }
        settings::validate(&file.timing(), &file.labels, &Place::root())
            .map_err(|fault| document.error(&fault.place, fault.message))?;
        let mut names = HashSet::new();
        let mut systems = Vec::with_capacity(file.systems.len());
        for (index, system) in file.systems.iter().enumerate() {
            let place = list.index(index);
            let entry = distinct_name(&system.name, &mut names, &place).and_then(|()| {
                Ok(SystemConfig {
                    name: system.name.clone(),
                    settings: settings::of(system, &file, &place)?,
                    source: feeds::of(system, &file, &place, document.directory())?,
                    calls: system.calls.0.clone(),
                    bounds: calls::bounds(system, &place)?,
                })
            });
            systems.push(entry.map_err(|fault| {
                document.error(&fault.place, format!("system {:?}: {}", system.name, fault.message))
            })?);
        }
        let graph = file.graph.as_ref().map(|graph| calls::graph(graph, document.directory())).transpose();
        let graph = graph.map_err(|fault| document.error(&fault.place, fault.message))?;
        let config = Self { systems, graph, document: Arc::new(document) };
        // A fleet's members are known only once its series have been read.
        if !config.systems.iter().any(|entry| entry.source.is_fleet()) {
            config.stated_edges(&Vec::from_iter(
                config.systems.iter().map(|entry| (entry.name.as_str(), entry)),
            ))?;
        }
        Ok(config)
    }

    /// A message about a part of the entry with this index, with its file and line.
    pub fn locate(&self, index: usize, part: Part, message: &str) -> ConfigError {
        let system = Place::root().key("systems").index(index);
        let Some(entry) = self.systems.get(index) else { return self.document.error(&system, message) };
        let place = match part {
            Part::Source(Subject::Origin(origin)) => origin::place(&entry.source, origin, &system),
            Part::Source(Subject::Feed(role)) => feeds::place(role, &system),
            Part::Source(Subject::ClassLabels) => system.key("requests").key("class_labels"),
            Part::Source(Subject::Class(class)) => system.key("requests").key("classes").index(class),
            Part::Source(Subject::ForEach) => system.key("for_each"),
            Part::Source(Subject::Whole) => system,
            Part::Slo(slo) => system.key("slos").index(slo),
        };
        self.document.error(&place, format!("system {:?}: {message}", entry.name))
    }
}

fn distinct_name<'a>(name: &'a str, seen: &mut HashSet<&'a str>, owner: &Place) -> Result<(), Fault> {
    if name.trim().is_empty() {
        refuse(owner.key("name"), "the name is empty")
    } else if !seen.insert(name) {
        refuse(
            owner.key("name"),
            format!("the name `{name}` is used twice\nGive each one a name of its own."),
        )
    } else {
        Ok(())
    }
}
