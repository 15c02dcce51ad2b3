//! Changes to the traffic or the system, and the figures before and after them.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::operating_point::OperatingPoint;
use super::replicas::MOST_REPLICAS;
use super::report::CapacityReport;
use super::sizing::{resize, speed_up};
use crate::calibrate::{Assume, Calibration, Estimate};
use crate::predict::settings::Settings;
use crate::window::Name;
use crate::words::{closest, number};

const MOST_RATE: f64 = 1e9;
const MOST_POPULATION: f64 = 1e6;
const MOST_SERVERS: f64 = 4096.0;
const MOST_DEMAND: f64 = 1e6;
const MOST_FACTOR: f64 = 1e3;

/// Changes, applied in the order of these fields.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WhatIf {
    /// Multiplies every class's rate or population.
    pub traffic: Option<f64>,
    /// Requests a second, by class. A closed class becomes open.
    pub rates: BTreeMap<String, f64>,
    /// Users, by closed class.
    pub populations: BTreeMap<String, f64>,
    /// Classes that leave, or move off-peak.
    pub remove: Vec<String>,
    pub scale_demands: Vec<DemandScale>,
    pub move_demands: Vec<DemandMove>,
    /// Servers or slots in each replica, by resource.
    pub servers: BTreeMap<String, f64>,
    /// How many times as fast each server is, by resource.
    pub speed: BTreeMap<String, f64>,
    /// By resource. The others of its tier come with it.
    pub replicas: BTreeMap<String, f64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DemandScale {
    pub class: String,
    /// Every resource, if none is named.
    pub resource: Option<String>,
    pub factor: f64,
}

/// A class's whole demand on one resource goes to another, where it takes as long.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DemandMove {
    pub class: String,
    pub from: String,
    pub to: String,
}

/// Why a what-if has no answer.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct WhatIfError(pub(in crate::predict) String);

#[derive(Debug, Clone, Serialize)]
pub struct Comparison {
    pub before: CapacityReport,
    pub after: CapacityReport,
}

impl WhatIf {
    pub fn compare(&self, now: &OperatingPoint, settings: &Settings) -> Result<Comparison, WhatIfError> {
        let after = CapacityReport::of(&self.apply(now)?, settings);
        Ok(Comparison { before: CapacityReport::of(now, settings), after })
    }

    pub fn apply(&self, now: &OperatingPoint) -> Result<OperatingPoint, WhatIfError> {
        let mut then = now.clone();
        if *self == Self::default() {
            return Ok(then);
        }
        let calibration = Arc::make_mut(&mut then.calibration);
        self.change_traffic(calibration, &mut then.rates)?;
        self.change_demands(calibration)?;
        self.change_resources(calibration)?;
        let responses = then.responses(Assume::Best);
        for (class, _) in
            then.calibration.classes.iter().enumerate().filter(|(_, class)| class.closed.is_some())
        {
            then.rates[class] = responses.throughput(class).unwrap_or(0.0);
        }
        Ok(then)
    }

    fn change_traffic(&self, calibration: &mut Calibration, rates: &mut [f64]) -> Result<(), WhatIfError> {
        let factor = within("the traffic factor", self.traffic.unwrap_or(1.0), 0.0, MOST_FACTOR)?;
        for (class, rate) in calibration.classes.iter_mut().zip(&mut *rates) {
            *rate *= factor;
            if let Some(closed) = &mut class.closed {
                closed.population = (closed.population * factor).min(MOST_POPULATION);
            }
        }
        let set_rates = self.rates.iter().map(|(name, &rate)| (name, rate));
        for (name, rate) in set_rates.chain(self.remove.iter().map(|name| (name, 0.0))) {
            let class = class(calibration, name)?;
            rates[class] = within(&format!("the rate of {name:?}"), rate, 0.0, MOST_RATE)?;
            calibration.classes[class].closed = None;
        }
        for (name, &population) in self.populations.iter().filter(|(name, _)| !self.remove.contains(name)) {
            let class = class(calibration, name)?;
            let open =
                || WhatIfError(format!("the class {name:?} has no population. Change its rate instead"));
            let closed = calibration.classes[class].closed.as_mut().ok_or_else(open)?;
            closed.population =
                within(&format!("the population of {name:?}"), population, 0.0, MOST_POPULATION)?;
        }
        Ok(())
    }

    fn change_demands(&self, calibration: &mut Calibration) -> Result<(), WhatIfError> {
        for scale in &self.scale_demands {
            let class = class(calibration, &scale.class)?;
            let factor =
                within(&format!("the demand factor of {:?}", scale.class), scale.factor, 0.0, MOST_FACTOR)?;
            let only = scale.resource.as_deref().map(|name| resource(calibration, name)).transpose()?;
            for index in 0..calibration.resources.len() {
                let fit = &calibration.resources[index];
                // A pool follows the resources inside it.
                if only.map_or(!fit.kind.is_pool(), |only| only == index) {
                    let scaled = fit.demands[class].scaled(factor);
                    within(
                        &format!("the scaled demand of {:?}", scale.class),
                        scaled.value,
                        0.0,
                        MOST_DEMAND,
                    )?;
                    calibration.set_demand(index, class, scaled);
                }
            }
        }
        for DemandMove { class: name, from, to } in &self.move_demands {
            let (class, from, to) =
                (class(calibration, name)?, resource(calibration, from)?, resource(calibration, to)?);
            let moved = calibration.resources[from].demands[class];
            calibration.set_demand(from, class, Estimate::default());
            let there = calibration.resources[to].demands[class];
            calibration.set_demand(
                to,
                class,
                Estimate::around(there.value + moved.value, there.deviation().hypot(moved.deviation())),
            );
        }
        Ok(())
    }

    fn change_resources(&self, calibration: &mut Calibration) -> Result<(), WhatIfError> {
        for (name, &servers) in &self.servers {
            let index = resource(calibration, name)?;
            if calibration.resources[index].kind.has_slots() && servers.fract() != 0.0 {
                return Err(WhatIfError(format!(
                    "the slots of {name:?} must be a whole number, not {}",
                    number(servers)
                )));
            }
            resize(
                &mut calibration.resources[index],
                within(&format!("the servers of {name:?}"), servers, 0.01, MOST_SERVERS)?,
            );
        }
        for (name, &speed) in &self.speed {
            let index = resource(calibration, name)?;
            speed_up(
                calibration,
                index,
                within(&format!("the speed of {name:?}"), speed, 0.001, MOST_FACTOR)?,
            );
        }
        let mut counted: BTreeMap<Name, (&str, usize)> = BTreeMap::new();
        for (name, &replicas) in &self.replicas {
            let (index, what) = (resource(calibration, name)?, format!("the replicas of {name:?}"));
            if within(&what, replicas, 1.0, MOST_REPLICAS as f64)?.fract() != 0.0 {
                return Err(WhatIfError(format!("{what} must be a whole number, not {}", number(replicas))));
            }
            let Some(tier) = calibration.tiers.of(name) else {
                // An inferred limit has no tier, but a user may know that it can be split.
                calibration.resources[index].replicas = replicas as usize;
                continue;
            };
            let count = (replicas / tier.per_replica(name)).ceil() as usize;
            if let Some((other, _)) =
                counted.insert(tier.name.clone(), (name, count)).filter(|&(_, earlier)| earlier != count)
            {
                return Err(WhatIfError(format!(
                    "{name:?} and {other:?} come with the same replicas, so give one count for both. \
                     If all replicas use one of them, set `shared: true` on it"
                )));
            }
        }
        counted.iter().for_each(|(tier, &(_, count))| calibration.set_replicas(tier, count));
        Ok(())
    }
}

fn within(what: &str, value: f64, least: f64, most: f64) -> Result<f64, WhatIfError> {
    let error = || {
        WhatIfError(format!(
            "{what} must be from {} to {}, not {}",
            number(least),
            number(most),
            number(value)
        ))
    };
    (least..=most).contains(&value).then_some(value).ok_or_else(error)
}

fn class(calibration: &Calibration, name: &str) -> Result<usize, WhatIfError> {
    let found = find("class", name, calibration.classes.iter().map(|class| &*class.name));
    found.map_err(|unknown| match calibration.class_of(name) {
        Some(_) => WhatIfError(format!(
            "the class {name:?} does little work, and is counted in \"other\". Give it an SLO or raise `max_classes`"
        )),
        None => unknown,
    })
}

fn resource(calibration: &Calibration, name: &str) -> Result<usize, WhatIfError> {
    find("resource", name, calibration.resources.iter().map(|resource| &*resource.name))
}

/// The position of `name` among `known`, or an error that suggests one of them.
pub fn find<'a>(
    kind: &str,
    name: &str,
    known: impl Iterator<Item = &'a str> + Clone,
) -> Result<usize, WhatIfError> {
    known.clone().position(|other| other == name).ok_or_else(|| {
        let name: String = name.chars().take(200).collect();
        let hint = match closest(&name, known.clone()) {
            Some(other) => format!("Did you mean {other:?}?"),
            None => format!(
                "There is {}",
                known.take(20).map(|other| format!("{other:?}")).collect::<Vec<_>>().join(", ")
            ),
        };
        WhatIfError(format!("there is no {kind} {name:?}. {hint}"))
    })
}
