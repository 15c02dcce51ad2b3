//! Storage filled with given samples, for the benchmark that must start from full windows.

use std::error::Error;
use std::path::Path;

use super::learner::{Learner, Save};
use super::storage::{Identity, Store};
use crate::config;
use crate::window::Sample;

/// Stores in `folder` what the daemon would have after `history(i)` of the config's system `i`, for each.
///
/// The systems of a fleet are those whose one `for_each` label has the values `members`.
pub fn store_history(
    config: &str,
    folder: &Path,
    members: &[String],
    history: impl Fn(usize) -> Vec<Sample>,
) -> Result<(), Box<dyn Error>> {
    let (store, entries) = (Store::open(folder)?, config::parse(config, "config")?.systems);
    let systems = entries.iter().flat_map(|entry| {
        let own = Identity::of(entry);
        let member = |value| Identity { name: format!("{}:{value}", entry.name), ..own.clone() };
        let identities =
            if entry.source.is_fleet() { members.iter().map(member).collect() } else { vec![own] };
        identities.into_iter().map(|identity| (identity, &entry.settings))
    });
    for (index, (identity, settings)) in systems.enumerate() {
        let batch = (settings.assess_every / settings.interval).round().max(1.0) as usize;
        let mut learner = Learner::new(&identity.name, settings.clone(), true);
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
