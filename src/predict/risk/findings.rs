//! The model, the forecast and the risks of one system at one time.

use std::sync::Arc;

use super::crossing::Crossing;
use super::load::LoadForecast;
use super::slo::SloRisk;
use super::{present, rise};
use crate::calibrate::{Ceiling, Estimate};
use crate::predict::capacity::{CapacityReport, OperatingPoint, argmax};
use crate::predict::forecast::{Forecast, MergedStep};

/// What the model says.
#[derive(Debug, Clone)]
pub struct Findings {
    pub now: OperatingPoint,
    pub forecast: Forecast,
    /// The recent past, oldest first.
    pub trail: Vec<Arc<MergedStep>>,
    /// By resource.
    pub loads: Vec<LoadForecast>,
    /// The objectives whose classes have been seen.
    pub slos: Vec<SloRisk>,
    /// Empty in an assessment of the alerts alone.
    pub capacity: CapacityReport,
    /// Whether so many requests fail, for another reason than a limit, that the served ones do not show the traffic.
    pub is_traffic_hidden: bool,
    /// Whether a warning of saturation is firing.
    pub is_warned_of: bool,
}

impl Findings {
    /// The present and the loads ahead, from a model's `forecast` and the `latest` measurements.
    pub fn of(
        lately: &OperatingPoint,
        mut forecast: Forecast,
        trail: Vec<Arc<MergedStep>>,
        latest: Option<MergedStep>,
    ) -> Self {
        latest.iter().for_each(|latest| present::anchor_rates(&mut forecast, lately, latest));
        let mut now = lately.at(forecast.rates(0).to_vec());
        let mut causes = Vec::new();
        for resource in lately.resources() {
            let other =
                latest.as_ref().map(|it| present::anchor_work(&mut now, resource, (&trail, it), &forecast));
            causes.push((
                other.unwrap_or_default(),
                rise::follow_traffic(&mut forecast, &now, resource, &trail),
            ));
        }
        let load = |(resource, causes)| LoadForecast::of(&now, &forecast, &trail, resource, causes);
        let loads = causes.into_iter().enumerate().map(load).collect();
        let (slos, capacity) = Default::default();
        Self { now, forecast, trail, loads, slos, capacity, is_traffic_hidden: false, is_warned_of: false }
    }

    /// Whether the forecast may be shown. Losing trust does not withdraw one that a climb or a warning rests on.
    pub fn has_outlook(&self) -> bool {
        self.is_trusted() || self.is_warned_of || self.loads.iter().any(|load| load.is_climbing)
    }

    /// Whether some resource is more likely than not to saturate within the horizon.
    pub fn expects_saturation(&self) -> bool {
        self.has_outlook() && self.loads.iter().any(|load| load.saturation.time.value.is_finite())
    }

    pub fn is_trusted(&self) -> bool {
        self.now.calibration.trust.trusted
    }

    /// How much more traffic of the present mix saturates a resource, as a share of the present traffic.
    pub fn headroom(&self) -> Option<Estimate> {
        let room = self.now.headroom().filter(|_| !self.is_traffic_hidden)?;
        // Served requests never exceed the limit, however many more are offered.
        let saturated = self.loads.iter().any(|load| load.saturation == Crossing::NOW)
            || self.now.calibration.ceiling.as_ref().is_some_and(Ceiling::is_reached);
        let most = if saturated { 0.0 } else { f64::INFINITY };
        Some(Estimate { value: room.value.min(most), low: room.low.min(most), high: room.high.min(most) })
    }

    /// The system when its load is highest within the horizon.
    pub fn peak(&self) -> OperatingPoint {
        let resource = argmax(self.loads.iter().map(LoadForecast::peak_load));
        self.at(resource.map_or(0, |resource| self.loads[resource].peak))
    }

    /// The system at one of the forecast's points, with each resource's load on its path.
    pub fn at(&self, point: usize) -> OperatingPoint {
        let mut then = self.now.at(self.forecast.rates(point).to_vec());
        for (resource, load) in self.loads.iter().enumerate() {
            let more = load.path.values[point] - self.now.load_at(resource, &then.rates);
            if more.abs() > 1e-9 {
                Arc::make_mut(&mut then.calibration).add_unexplained(resource, more, &then.rates);
            }
        }
        then
    }
}
