//! Keeping one watcher running for each config entry, as the config changes.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::task::{JoinHandle, spawn_blocking};
use tracing::{error, info};

use super::members::{Members, Remembered};
use super::watcher::{Watcher, open_source};
use super::{ConfigSource, Shared, clock, one_line};
use crate::config::{Config, SystemConfig};
use crate::telemetry::Source;

/// With more entries than this, their reads are spread over the interval.
const MOST_READ_TOGETHER: usize = 8;

pub struct Supervisor {
    shared: Arc<Shared>,
    config: ConfigSource,
    running: HashMap<String, (SystemConfig, JoinHandle<()>)>,
}

impl Supervisor {
    /// A supervisor that watches nothing yet.
    pub fn new(shared: Arc<Shared>, config: ConfigSource) -> Self {
        Self { shared, config, running: HashMap::new() }
    }

    pub fn config(&self) -> &ConfigSource {
        &self.config
    }

    /// Reads the config again. A bad one is logged, and changes nothing.
    pub async fn reload(&mut self) -> Result<(), String> {
        let source = self.config.clone();
        let result = match spawn_blocking(move || source.read()).await {
            Ok(Ok(entries)) => self.apply(entries).await,
            Ok(Err(error)) => Err(error),
            Err(error) => Err(error.to_string()),
        };
        match &result {
            Ok(()) => info!(entries = self.running.len(), "reloaded the config"),
            Err(error) => {
                self.shared.metrics.reload_successful.set(0.0);
                error!("kept the old config: {}", one_line(error));
            }
        }
        result
    }

    /// Watches this shard's share of a config. Nothing changes unless all its sources can be opened.
    ///
    /// An entry that is the same as before is not disturbed. One that changed keeps what its systems learned,
    /// unless it now measures something else.
    pub async fn apply(&mut self, config: Config) -> Result<(), String> {
        let mut entries = config.systems.clone();
        entries.retain(|entry| entry.source.is_fleet() || self.shared.shard.owns(&entry.name));
        let wanted: HashMap<&str, &SystemConfig> =
            entries.iter().map(|entry| (entry.name.as_str(), entry)).collect();
        let querying = entries.iter().filter(|entry| entry.source.has_history()).count();
        let mut changed: Vec<(&SystemConfig, Source)> = Vec::new();
        for entry in
            entries.iter().filter(|&entry| self.running.get(&entry.name).is_none_or(|(old, _)| old != entry))
        {
            changed.push((entry, open_source(&self.shared, entry, querying)?));
        }
        // A system that the config names has the first claim to its name.
        changed.sort_by_key(|(entry, _)| entry.source.is_fleet());

        self.shared.application.configure(&config, self.shared.shard);
        let outdated = self.running.extract_if(|name, (old, _)| wanted.get(name.as_str()) != Some(&&*old));
        stop(outdated.map(|(_, (_, task))| task).collect()).await;
        let mut kept: HashMap<String, Vec<_>> = HashMap::new();
        let fingerprints: HashMap<&str, String> =
            wanted.iter().map(|(&name, entry)| (name, entry.source.fingerprint())).collect();
        for system in self.shared.fleet.all() {
            if fingerprints.get(system.identity.entry.as_str()) == Some(&system.identity.fingerprint) {
                kept.entry(system.identity.entry.clone()).or_default().push(system);
            } else {
                self.shared.fleet.remove(&system.identity.name);
            }
        }
        let shared = self.shared.clone();
        let mut stored = spawn_blocking(move || remembered(&shared)).await.unwrap_or_default();

        for (entry, source) in changed {
            let (kept, stored) = (kept.remove(&entry.name), stored.remove(&entry.name));
            let members = Members::new(
                self.shared.clone(),
                entry,
                kept.unwrap_or_default(),
                stored.unwrap_or_default(),
            );
            let watcher = Watcher::new(
                self.shared.clone(),
                entry.clone(),
                source,
                members,
                entries.len() > MOST_READ_TOGETHER,
                querying,
            );
            self.running.insert(entry.name.clone(), (entry.clone(), tokio::spawn(watcher.run())));
        }
        self.shared.metrics.reload_successful.set(1.0);
        self.shared.metrics.reload_time.set(clock::wall());
        Ok(())
    }

    /// Ends all reading.
    pub async fn stop(self) {
        stop(self.running.into_values().map(|(_, task)| task).collect()).await;
    }
}

/// The stored systems that are not being watched, by config entry. Blocks.
pub fn remembered(shared: &Shared) -> HashMap<String, Vec<Remembered>> {
    let mut by_entry: HashMap<String, Vec<_>> = HashMap::new();
    let Some(store) = &shared.store else { return by_entry };
    for (identity, latest) in store.systems() {
        if shared.fleet.get(&identity.name).is_none() {
            let digest = store.digest(&identity);
            by_entry.entry(identity.entry.clone()).or_default().push(Remembered { identity, latest, digest });
        }
    }
    by_entry
}

async fn stop(tasks: Vec<JoinHandle<()>>) {
    tasks.iter().for_each(JoinHandle::abort);
    for task in tasks {
        // A watcher never returns, so this is the notice that it was cancelled.
        let _ = task.await;
    }
}
