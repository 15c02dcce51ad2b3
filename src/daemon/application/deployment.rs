//! Reads the service graph and the autoscalers' bounds, which change seldom.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;
use tracing::warn;

use super::Live;
use crate::application::Edge;
use crate::config::Config;
use crate::daemon::{clock, lock, one_line};
use crate::telemetry::{Autoscalers, SourceError};

/// Seconds between two reads, and after one that failed.
const READ_EVERY: f64 = 300.0;
const RETRY_AFTER: f64 = 15.0;

#[derive(Default)]
pub struct Deployment {
    pub edges: Vec<Edge>,
    pub autoscalers: Autoscalers,
}

async fn read(config: &Config) -> Result<Deployment, SourceError> {
    let (now, window) =
        (clock::wall(), config.systems.iter().map(|entry| entry.settings.window).fold(READ_EVERY, f64::max));
    let edges = match &config.graph {
        Some(graph) => graph.edges(now, window).await?,
        None => Vec::new(),
    };
    let sources = Vec::from_iter(config.systems.iter().map(|entry| &entry.source));
    Ok(Deployment { edges, autoscalers: Autoscalers::read(&sources, now).await? })
}

/// What was read last stays while reading fails.
pub async fn follow(live: &Live) {
    let (mut known, mut due, mut is_failing) = (None::<Arc<Config>>, 0.0, false);
    loop {
        let config = lock(&live.config).clone();
        let is_due = |config: &Arc<Config>| {
            clock::monotonic() >= due || known.as_ref().is_none_or(|known| !Arc::ptr_eq(known, config))
        };
        if let Some(config) = config.filter(is_due) {
            let was_failing = std::mem::take(&mut is_failing);
            match read(&config).await {
                Ok(deployment) => *lock(&live.deployment) = Arc::new(deployment),
                Err(_) if was_failing => is_failing = true,
                Err(error) => {
                    warn!("cannot read the service graph and the autoscalers: {}", one_line(&error.0));
                    is_failing = true;
                }
            }
            (known, due) =
                (Some(config), clock::monotonic() + if is_failing { RETRY_AFTER } else { READ_EVERY });
        }
        sleep(Duration::from_secs(1)).await;
    }
}
