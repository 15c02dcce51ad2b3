//! Storage filled with given samples, for the benchmark that must start from full windows.

use std::error::Error;
use std::path::Path;

use super::learner::{Learner, Save};
use super::storage::{Identity, Store};
use crate::config;
use crate::window::Sample;

/// Stores in `folder` what the daemon would have after `history(i)` of the config's system `i`, for each.
pub fn store_history(
    config: &str,
    folder: &Path,
    history: impl Fn(usize) -> Vec<Sample>,
) -> Result<(), Box<dyn Error>> {
    let store = Store::open(folder)?;
    for (index, entry) in config::parse(config, "config")?.systems.into_iter().enumerate() {
        let identity = Identity::of(&entry);
        let batch = (entry.settings.assess_every / entry.settings.interval).round().max(1.0) as usize;
        let mut learner = Learner::new(&entry.name, entry.settings, true);
        learner.read(&store, &identity);
        for samples in history(index).chunks(batch) {
            learner.observe(samples.to_vec());
            learner.save(&store, &identity, Save::Samples);
        }
        learner.assess(learner.latest().unwrap_or_default());
        learner.save(&store, &identity, Save::Everything);
    }
    Ok(())
}
