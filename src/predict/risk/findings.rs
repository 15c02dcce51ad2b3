//! The model, the forecast and the risks of one system at one time.

use std::sync::Arc;

use super::crossing::Crossing;
use super::load::LoadForecast;
use super::slo::SloRisk;
use crate::calibrate::Estimate;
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
}

impl Findings {
    pub fn is_trusted(&self) -> bool {
        self.now.calibration.trust.trusted
    }

    /// How much more traffic of the present mix saturates a resource, as a share of the present traffic.
    pub fn headroom(&self) -> Option<Estimate> {
        let room = self.now.headroom()?;
        // Completed requests never exceed the limit, however many more are offered.
        let saturated = self.loads.iter().any(|load| load.saturation == Crossing::NOW);
        let most = if saturated { 0.0 } else { f64::INFINITY };
        Some(Estimate { value: room.value.min(most), low: room.low.min(most), high: room.high.min(most) })
    }

    /// The system when its load is highest within the horizon.
    pub fn peak(&self) -> OperatingPoint {
        let resource = argmax(self.loads.iter().map(LoadForecast::peak_load));
        self.now.at(self.forecast.rates(resource.map_or(0, |resource| self.loads[resource].peak)).to_vec())
    }
}
