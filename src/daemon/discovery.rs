//! `run --target.refresh`: a config that grows as services appear in a Prometheus.
//!
//! Each look is `init` on the services that no entry reads yet. An entry is never rewritten, so a system keeps its name
//! and what it learned. The entries are stored without their `prometheus` section, which may hold secrets.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use tokio::sync::{mpsc, oneshot};
use tokio::time::sleep;
use tracing::{info, warn};

use super::{Shared, clock, lock, one_line};
use crate::config::yaml::Document;
use crate::config::{self, Config, SystemConfig};
use crate::setup::init::{self, Request};
use crate::telemetry::Role;

const FILE_NAME: &str = "found.json";
const ORIGIN: &str = "generated config";
/// An entry whose systems have had no sample for this many seconds is of a service that is gone.
const FORGET_AFTER: f64 = 86_400.0;
/// The longest wait after a look that failed.
const RETRY: Duration = Duration::from_secs(30);

type Entry = Map<String, Value>;

/// The services found so far, and where to look for more.
pub struct Discovery {
    request: Request,
    every: Duration,
    /// The `prometheus` section of every entry.
    source: Entry,
    file: Option<PathBuf>,
    found: Mutex<Found>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Found {
    /// The `--select` under which they were found.
    select: Option<String>,
    systems: Vec<Entry>,
    #[serde(default)]
    graph: Option<Entry>,
}

#[derive(Deserialize)]
struct Proposal {
    systems: Option<Vec<Entry>>,
    graph: Option<Entry>,
}

impl Discovery {
    /// Starts from what an earlier run stored in `folder`.
    pub fn new(request: Request, every: Duration, folder: Option<&Path>) -> Result<Self, String> {
        let source = Document::new(&init::server_section(&request)?, ORIGIN).decode();
        let source = source.map_err(|error| error.to_string())?;
        let file = folder.map(|folder| folder.join(FILE_NAME));
        let nothing = Found { select: request.select.clone(), ..Found::default() };
        let discovery = Self { request, every, source, file, found: Mutex::new(nothing) };
        match discovery.stored() {
            Ok(Some(found)) if found.select == discovery.request.select => *lock(&discovery.found) = found,
            Ok(_) => {}
            Err(error) => {
                warn!("finding the services afresh, as {FILE_NAME} is unusable: {}", one_line(&error))
            }
        }
        Ok(discovery)
    }

    fn stored(&self) -> Result<Option<Found>, String> {
        let Some(file) = self.file.as_ref().filter(|file| file.exists()) else { return Ok(None) };
        let bytes = std::fs::read(file).map_err(|error| error.to_string())?;
        let found: Found = serde_json::from_slice(&bytes).map_err(|error| error.to_string())?;
        self.config_of(&found.systems, found.graph.as_ref())?;
        Ok(Some(found))
    }

    fn store(&self, found: &Found) -> std::io::Result<()> {
        let Some(file) = &self.file else { return Ok(()) };
        let draft = file.with_extension("new");
        std::fs::write(&draft, serde_json::to_vec_pretty(found)?)?;
        std::fs::rename(draft, file)
    }

    /// What to watch now.
    pub fn config(&self) -> Result<Config, String> {
        let found = lock(&self.found);
        self.config_of(&found.systems, found.graph.as_ref())
    }

    fn validate(&self, entries: &[Entry]) -> Result<Vec<SystemConfig>, String> {
        self.config_of(entries, None).map(|config| config.systems)
    }

    fn config_of(&self, entries: &[Entry], graph: Option<&Entry>) -> Result<Config, String> {
        if entries.is_empty() {
            return Ok(Config::empty());
        }
        let whole =
            |entry: &Entry| -> Entry { entry.clone().into_iter().chain(self.source.clone()).collect() };
        let text = json!({ "systems": Vec::from_iter(entries.iter().map(whole)), "graph": graph.map(whole) });
        config::parse(&text.to_string(), ORIGIN).map_err(|error| error.message)
    }

    /// Looks again and again, and asks for a reload whenever the entries change.
    pub(super) async fn follow(
        self: Arc<Self>,
        shared: Arc<Shared>,
        reload: mpsc::Sender<oneshot::Sender<Result<(), String>>>,
    ) {
        let mut watch = Watch::default();
        loop {
            let before = lock(&self.found).clone();
            let mut found = before.clone();
            let result = self.look(&mut found).await;
            if result.is_ok() {
                watch.forget_the_silent(&mut found.systems, &shared);
            }
            if found != before {
                if let Err(error) = self.store(&found) {
                    warn!("cannot store the services that were found: {error}");
                }
                *lock(&self.found) = found;
                let _ = reload.send(oneshot::channel().0).await;
            }
            let pause = if result.is_ok() { self.every } else { self.every.min(RETRY) };
            watch.warn(result.unwrap_or_else(|error| vec![format!("found no new service: {error}")]));
            sleep(pause).await;
        }
    }

    /// Adds an entry for each service that none reads yet. Returns what `init` asks the user to check.
    async fn look(&self, found: &mut Found) -> Result<Vec<String>, String> {
        let entries = &mut found.systems;
        let feeds = self.validate(entries)?.into_iter().flat_map(|entry| entry.source.feeds);
        let counts = feeds.filter(|feed| matches!(feed.role, Role::Counter | Role::Histogram | Role::Rate));
        let watched = counts.filter_map(|feed| feed.query.selector().cloned()).collect();
        let request = Request { watched: Some(watched), ..self.request.clone() };
        let text = init::propose(&request).await.map_err(|error| error.to_string())?;
        let proposal: Proposal = Document::new(&text, ORIGIN).decode().map_err(|error| error.message)?;
        let mut notes = init::guesses(&text);
        if let Some(mut graph) = proposal.graph {
            graph.remove("prometheus");
            found.graph = Some(graph);
        }
        for mut entry in proposal.systems.unwrap_or_default() {
            if entry.remove("prometheus").is_none() {
                return Err("the target is a page, and --target.refresh needs a Prometheus".into());
            }
            let name = unused_name(name_of(&entry), entries);
            entry.insert("name".into(), name.clone().into());
            match self.validate(std::slice::from_ref(&entry)) {
                Ok(_) => {
                    info!(entry = name, "found more to watch");
                    entries.push(entry);
                }
                Err(error) => notes.push(format!("left out: {error}")),
            }
        }
        Ok(notes)
    }
}

/// What is remembered from one look to the next.
#[derive(Default)]
struct Watch {
    /// Since when each entry has had no sample, by its name.
    heard: HashMap<String, f64>,
    warned: Vec<String>,
}

impl Watch {
    fn forget_the_silent(&mut self, entries: &mut Vec<Entry>, shared: &Shared) {
        for system in shared.fleet.all() {
            if let (Some(heard), Some(latest)) = (self.heard.get_mut(&system.identity.entry), system.latest())
            {
                *heard = heard.max(latest);
            }
        }
        self.forget(entries, clock::wall());
    }

    fn forget(&mut self, entries: &mut Vec<Entry>, now: f64) {
        entries.retain(|entry| {
            let name = name_of(entry);
            let is_gone = now - *self.heard.entry(name.into()).or_insert(now) > FORGET_AFTER;
            if is_gone {
                self.heard.remove(name);
                info!(entry = name, "no longer watching what has been silent for a day");
            }
            !is_gone
        });
    }

    /// Logs the notes that the last look did not have.
    fn warn(&mut self, notes: Vec<String>) {
        notes.iter().filter(|note| !self.warned.contains(note)).for_each(|note| warn!("{}", one_line(note)));
        self.warned = notes;
    }
}

fn name_of(entry: &Entry) -> &str {
    entry.get("name").and_then(Value::as_str).unwrap_or_default()
}

fn unused_name(name: &str, entries: &[Entry]) -> String {
    let mut spellings =
        std::iter::once(name.to_owned()).chain((2..).map(|number| format!("{name}-{number}")));
    spellings.find(|name| entries.iter().all(|entry| name_of(entry) != name)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(names: &[&str]) -> Vec<Entry> {
        names.iter().map(|&name| Entry::from_iter([("name".into(), name.into())])).collect()
    }

    #[test]
    fn an_entry_is_forgotten_after_a_day_of_silence_in_this_run() {
        let (mut watch, mut entries) = (Watch::default(), named(&["gone", "busy"]));
        watch.forget(&mut entries, 1e9);
        watch.heard.insert("busy".into(), 1e9 + FORGET_AFTER);
        watch.forget(&mut entries, 1e9 + FORGET_AFTER);
        assert_eq!(entries.len(), 2);
        watch.forget(&mut entries, 1e9 + FORGET_AFTER + 1.0);
        assert_eq!(entries, named(&["busy"]));
    }

    #[test]
    fn a_damaged_file_or_another_selection_starts_afresh() {
        let folder = tempfile::tempdir().unwrap();
        let entry = json!({ "name": "a", "requests": { "counter": "r" },
            "resources": [{ "name": "cpu", "busy_seconds": "c" }] });
        let stored = |select: Option<&str>| json!({ "select": select, "systems": [entry] }).to_string();
        for (text, entries) in [(stored(None), 1), (stored(Some("job=\"a\"")), 0), ("{\"sys".into(), 0)] {
            std::fs::write(folder.path().join(FILE_NAME), text).unwrap();
            let discovery = Discovery::new(Request::new("http://127.0.0.1:9"), RETRY, Some(folder.path()));
            assert_eq!(discovery.unwrap().config().unwrap().systems.len(), entries);
        }
    }
}
