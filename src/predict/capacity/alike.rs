//! Light classes that are alike, of which only one needs a search for its knee and its usable rate.
//!
//! A search solves the whole model many times, so one for each class takes time as the square of the classes. Two classes
//! with nearly the same costs reach their knee, or miss an objective, at nearly the same load.

use super::operating_point::{OperatingPoint, argmax};
use crate::queueing::{self, Growth};

/// Times within this factor are alike. In simulation, that moved a usable rate by about 1%.
const ALIKE: f64 = 1.3;
/// Times under this share of a class's whole time are alike in any case.
const NEGLIGIBLE: f64 = 0.05;
/// A class with more of the requests, or of a resource's work, has its own search.
const LIGHT: f64 = 0.05;

impl OperatingPoint {
    /// By class, the first class that is like it, which may be itself.
    pub(super) fn representatives(&self, goals: &[queueing::Slo]) -> Vec<usize> {
        let (classes, resources) = (&self.calibration.classes, &self.calibration.resources);
        let shares = Vec::from_iter(
            self.resources().map(|resource| self.class_loads(resource)).chain([self.rates.clone()]),
        );
        let is_light = |class: usize| {
            classes[class].closed.is_none()
                && goals.iter().all(|goal| goal.class != Some(class))
                && shares.iter().all(|shares| shares[class] <= LIGHT * shares.iter().sum::<f64>())
        };
        let times = |class: usize| {
            resources.iter().map(move |fit| fit.demands[class].value).chain([classes[class].delay])
        };
        let is_near = |a: f64, b: f64| a.max(b) <= ALIKE * a.min(b);
        let are_alike = |a: usize, b: usize| {
            let negligible = NEGLIGIBLE * times(a).sum::<f64>();
            classes[a].steady == classes[b].steady
                && is_near(1.0 + classes[a].scv, 1.0 + classes[b].scv)
                && times(a).zip(times(b)).all(|(a, b)| a.max(b) <= negligible || is_near(a, b))
        };
        let mut chosen = Vec::new();
        let representative = |class: usize| {
            let known = chosen.iter().copied().find(|&other| is_light(class) && are_alike(other, class));
            chosen.extend((known.is_none() && is_light(class)).then_some(class));
            known.unwrap_or(class)
        };
        (0..classes.len()).map(representative).collect()
    }

    /// The rate of `class` that gives the load which the class `like` gives at `rate`.
    pub(super) fn rate_like(&self, class: usize, like: usize, rate: f64) -> Option<f64> {
        let limit = |resource| self.rate_at_load(Growth::Class(like), resource, 1.0).unwrap_or(f64::INFINITY);
        let resource = argmax(self.resources().map(|resource| -limit(resource)))?;
        let load = self.load_at(resource, &self.grown(Growth::Class(like), rate).rates);
        if rate > 0.0 { self.rate_at_load(Growth::Class(class), resource, load) } else { Some(0.0) }
    }
}
