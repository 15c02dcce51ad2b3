//! The class at an entry whose growth has loaded a system.
//!
//! The rise in the load is split among the entries' classes by their rise in rate times their demand there, through all the
//! calls between. It names none where no class accounts for most of the rise, as in the ordinary growth of a morning.

use serde::Serialize;

use super::member::Model;
use super::network::Network;
use crate::stats;
use crate::window::Name;
use crate::words::{number, rate};

/// The samples that count as now, and the parts into which the time before is cut.
const SAMPLES: f64 = 4.0;
const PARTS: usize = 16;
/// A class is the cause if it accounts for this share of the rise, and that is this share of the requests' load.
const MOST_OF_THE_RISE: f64 = 0.5;
const LEAST_RISE: f64 = 0.1;

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Cause {
    /// The entry, by its short name.
    pub entry: Name,
    pub class: Name,
    /// Requests a second, before and now.
    pub from: f64,
    pub to: f64,
}

impl Cause {
    /// `model` is of any trust. `before` is how far back to look for the class's usual rate.
    pub fn of(
        network: &Network,
        system: usize,
        model: Option<&Model>,
        interval: f64,
        before: f64,
    ) -> Option<Self> {
        let (upstream, own) = (network.graph.upstream(system), &network.systems[system]);
        let gains = match model {
            Some(model) => {
                model.by_flow(&model.now.load_gradient(model.now.bottleneck()?), network.flows.len())
            }
            None => Vec::from_iter((0..network.flows.len()).map(|flow| f64::from(own.flows.contains(&flow)))),
        };
        let gains = network.with_calls(&upstream, gains);
        let mut classes = Vec::new();
        for &entry in upstream.iter().filter(|&&entry| network.is_entry(entry)) {
            let traffic = network.traffic(entry);
            let Some((start, end)) = traffic.start().zip(traffic.end()) else { continue };
            let Some(now) = traffic.mean(end - SAMPLES * interval, end, 0.0) else { continue };
            let part = (end - start).min(before) / PARTS as f64;
            let earlier: Vec<_> = (0..PARTS)
                .filter_map(|back| {
                    traffic.mean(end - (back + 1) as f64 * part, end - back as f64 * part, 0.5)
                })
                .collect();
            for (place, flow) in network.systems[entry].flows.clone().enumerate() {
                // A low quantile is the rate before the rise, even if that has lasted most of the time.
                let usual =
                    stats::quantile(earlier.iter().map(|rates| rates[place]), 0.1).unwrap_or(now[place]);
                classes.push((flow, usual, now[place]));
            }
        }
        let rise = |&(flow, from, to): &(usize, f64, f64)| gains[flow] * (to - from).max(0.0);
        let load: f64 = classes.iter().map(|&(flow, _, to)| gains[flow] * to).sum();
        let top = classes.iter().max_by(|a, b| rise(a).total_cmp(&rise(b)))?;
        let is_cause = rise(top) > MOST_OF_THE_RISE * classes.iter().map(rise).sum::<f64>()
            && rise(top) > LEAST_RISE * load;
        let (flow, &(_, from, to)) = (&network.flows[top.0], top);
        is_cause.then(|| Self {
            entry: network.systems[flow.system].short_name.clone(),
            class: flow.class.clone(),
            from,
            to,
        })
    }

    /// `GET /search at gateway`.
    pub fn name(&self) -> String {
        format!("{} at {}", self.class, self.entry)
    }

    pub fn sentence(&self) -> String {
        let factor = Some(self.to / self.from).filter(|factor| (1.95..1e3).contains(factor));
        let fold = factor
            .map(|factor| format!(" {}-fold,", number((factor * 10.0).round() / 10.0)))
            .unwrap_or_default();
        format!("{} grew{fold} from {} to {}.", self.name(), number(self.from), rate(self.to))
    }
}
