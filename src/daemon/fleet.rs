//! All the systems that the daemon watches, by name.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::lock;
use super::system::System;
use crate::telemetry::limits::SYSTEMS as MOST_SYSTEMS;

#[derive(Default)]
pub struct Fleet(Mutex<BTreeMap<String, Arc<System>>>);

impl Fleet {
    /// Every system, in the order of their names.
    pub fn all(&self) -> Vec<Arc<System>> {
        lock(&self.0).values().cloned().collect()
    }

    pub fn get(&self, name: &str) -> Option<Arc<System>> {
        lock(&self.0).get(name).cloned()
    }

    /// Adds a system, or says why not.
    pub fn add(&self, system: System) -> Result<Arc<System>, String> {
        let mut systems = lock(&self.0);
        let name = &system.identity.name;
        if let Some(other) = systems.get(name) {
            return Err(format!(
                "{name:?} is left out: the entry {:?} has a system of that name",
                other.identity.entry
            ));
        }
        if systems.len() >= MOST_SYSTEMS {
            return Err(format!(
                "systems beyond the limit of {MOST_SYSTEMS} are left out; split them with --shard"
            ));
        }
        Ok(systems.entry(name.clone()).or_insert(Arc::new(system)).clone())
    }

    pub fn remove(&self, name: &str) {
        if let Some(system) = lock(&self.0).remove(name) {
            system.retire();
        }
    }
}
