//! The rates at which traffic saturates a system, and how much of that the evidence proves.
//!
//! A limit is known only for the resources that are measured. Where requests spend time that none of them explains, they
//! may hold a thread or a connection meanwhile, and the low end of the limit goes down to the concurrency already seen.

use super::operating_point::OperatingPoint;
use crate::calibrate::Estimate;
use crate::queueing::Growth;
use crate::stats::{TINY, dot};

/// From this share of the requests' time, a delay is enough to fill a pool before the measured resources.
const UNEXPLAINED: f64 = 0.2;
/// The rate at which requests were refused gives the limit to within this factor.
const CEILING_RANGE: f64 = 1.05;

/// Why a limit may be lower than the resources say.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Unproven {
    /// At the limit, `at_limit` requests would be in progress, and there is room for at least `proven`.
    Concurrency { at_limit: f64, proven: f64, has_threads: bool },
    /// No resource moves with the requests, and they have no response times.
    Detached,
    /// The size of the resource at this place is a guess, and so many of its servers have been seen busy.
    Guessed { resource: usize, seen: f64 },
}

impl OperatingPoint {
    /// The rate at which the growing traffic saturates some resource. `None` for a closed class.
    pub fn saturation_rate(&self, growth: Growth) -> Option<Estimate> {
        let limit = self.measured_limit(growth)?;
        let proven = self.proven_rate(growth, limit.value).map_or(f64::INFINITY, |(rate, _)| rate);
        Some(Estimate { low: limit.low.min(proven), ..limit })
    }

    /// The rate that is proven and why no more is, where that is below the range of the measured resources' limit.
    pub fn unproven(&self, growth: Growth) -> Option<(f64, Unproven)> {
        let limit = self.measured_limit(growth)?;
        self.proven_rate(growth, limit.value).filter(|&(rate, _)| rate < limit.low)
    }

    /// How much more traffic of this mix saturates a resource, as a share of the present traffic.
    pub fn headroom(&self) -> Option<Estimate> {
        let limit = self.saturation_rate(Growth::Mix)?.scaled(1.0 / self.rate(Growth::Mix));
        Some(Estimate { value: limit.value - 1.0, low: limit.low - 1.0, high: limit.high - 1.0 })
    }

    /// The best estimate of the rate at which one class saturates a resource, where it has one.
    pub fn class_limit(&self, class: usize) -> Option<f64> {
        Some(self.measured_limit(Growth::Class(class))?.value)
            .filter(|limit| limit.is_finite() && *limit > 0.0)
    }

    /// The same system without its closed classes, which give way as open ones grow.
    fn open(&self) -> Self {
        let classes = self.calibration.classes.iter().zip(&self.rates);
        self.at(classes.map(|(class, &rate)| if class.closed.is_some() { 0.0 } else { rate }).collect())
    }

    fn measured_limit(&self, growth: Growth) -> Option<Estimate> {
        self.limit_along(&self.open().grown(growth, 0.0).rates, &self.direction(growth)?.0, 1.0)
    }

    /// The least t at which the rates `fixed + t × parts` take some resource to `load`, or are refused. Its range follows
    /// from that of the load there, by the delta method.
    pub fn limit_along(&self, fixed: &[f64], parts: &[f64], load: f64) -> Option<Estimate> {
        let at =
            |rate: f64| self.at(fixed.iter().zip(parts).map(|(fixed, part)| fixed + rate * part).collect());
        let without = at(0.0);
        let limit = |resource: usize| {
            let (fit, value) = (
                &self.calibration.resources[resource],
                self.calibration.rate_at_load(resource, fixed, parts, load),
            );
            if !value.is_normal() {
                // It costs nothing here, or there is no room: only the demands' own ranges say anything.
                let rest = without.load(resource);
                let rate = |rest: f64, end: fn(&Estimate) -> f64| {
                    let slope =
                        dot(parts, &fit.demands.iter().map(end).collect::<Vec<_>>()) * fit.load_per_work();
                    if slope > 0.0 { (load - rest).max(0.0) / slope } else { f64::INFINITY }
                };
                return Estimate {
                    value,
                    low: rate(rest.high, |demand| demand.high),
                    high: rate(rest.low, |demand| demand.low),
                };
            }
            let full = at(value).load(resource);
            let error = (full.high - full.value) / (load - self.load_at(resource, fixed));
            Estimate { value, low: value / (1.0 + error), high: value / (1.0 - error).max(0.0) }
        };
        let is_certain = self.calibration.ceiling.as_ref().is_some_and(|ceiling| ceiling.is_certain);
        let refused = self.calibration.rate_at_ceiling(fixed, parts).map(|value| Estimate {
            value,
            low: value / CEILING_RANGE,
            high: if is_certain { value * CEILING_RANGE } else { f64::INFINITY },
        });
        self.resources().map(limit).chain(refused).reduce(|a, b| Estimate {
            value: a.value.min(b.value),
            low: a.low.min(b.low),
            high: a.high.min(b.high),
        })
    }

    fn proven_rate(&self, growth: Growth, limit: f64) -> Option<(f64, Unproven)> {
        let (parts, now) = self.direction(growth)?;
        self.proven_along(&self.open().grown(growth, 0.0).rates, &parts, now, limit)
    }

    /// The t up to which the rates `fixed + t × parts` are proven, where something unseen may end them before `limit`.
    /// `now` is the present t.
    pub fn proven_along(
        &self,
        fixed: &[f64],
        parts: &[f64],
        now: f64,
        limit: f64,
    ) -> Option<(f64, Unproven)> {
        let calibration = &self.calibration;
        let guessed = calibration.trust.proven_servers.iter().filter_map(|(name, seen)| {
            let resource = calibration.resources.iter().position(|fit| fit.name == *name)?;
            let rate = calibration.rate_at_load(
                resource,
                fixed,
                parts,
                seen / calibration.resources[resource].servers,
            );
            Some((rate, Unproven::Guessed { resource, seen: *seen }))
        });
        guessed
            .chain(self.rate_within_concurrency(fixed, parts, now, limit))
            .min_by(|a, b| a.0.total_cmp(&b.0))
    }

    fn rate_within_concurrency(
        &self,
        fixed: &[f64],
        parts: &[f64],
        now: f64,
        limit: f64,
    ) -> Option<(f64, Unproven)> {
        let calibration = &self.calibration;
        let (proof, resources) = (&calibration.proof, &calibration.resources);
        let replicas = calibration.tiers.replicas().unwrap_or(1) as f64;
        if !proof.timed {
            let peak = proof.peak_rate * replicas / proof.replicas / self.rate_of(None).max(TINY);
            return resources.iter().all(|fit| fit.is_detached).then_some((now * peak, Unproven::Detached));
        }
        let delays: Vec<f64> = calibration.classes.iter().map(|class| class.delay).collect();
        let service = |class: usize| {
            resources
                .iter()
                .filter(|fit| !fit.kind.is_pool())
                .map(|fit| fit.demands[class].value)
                .sum::<f64>()
        };
        let times: Vec<f64> =
            delays.iter().enumerate().map(|(class, delay)| delay + service(class)).collect();
        let at = |times: &[f64]| dot(fixed, times) + limit.min(f64::MAX.sqrt()) * dot(parts, times);
        (at(&delays) >= UNEXPLAINED * at(&times) && dot(parts, &times) > 0.0).then_some(())?;

        // Slots are whole. Only with the threads known is every other queue behind the timer, where it would show.
        let threads = resources.iter().find(|fit| fit.whole_request);
        let behind_timer = if threads.is_some() { proof.fewest_slots } else { 0.0 };
        let proven = (proof.in_progress.max(behind_timer) / proof.replicas).ceil().max(1.0) * replicas;
        let reason = Unproven::Concurrency { at_limit: at(&times), proven, has_threads: threads.is_some() };
        Some(((proven - dot(fixed, &times)).max(0.0) / dot(parts, &times), reason))
    }
}
