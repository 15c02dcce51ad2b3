//! The key under which a system's state is stored.

use crate::config::SystemConfig;

/// Which system some state belongs to.
#[derive(Debug, Clone, PartialEq)]
pub struct Identity {
    pub name: String,
    /// The name of the config entry, which for a fleet is not the system's.
    pub entry: String,
    /// What is measured. State that was learned under another fingerprint is set aside until that returns.
    pub fingerprint: String,
    pub labels: Vec<(String, String)>,
}

impl Identity {
    /// The identity of a config entry's own system. A fleet's members have other names and labels.
    pub fn of(entry: &SystemConfig) -> Self {
        let (fingerprint, labels) = (entry.source.fingerprint(), entry.source.labels.clone());
        Self { name: entry.name.clone(), entry: entry.name.clone(), fingerprint, labels }
    }
}
