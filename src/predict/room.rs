//! Room to grow: how much more traffic of the present mix saturates a resource or misses an SLO, whichever comes first.
//!
//! It reuses the load at which each SLO is just met, which was solved for the mix of the forecast peak. At a daily peak
//! with a very different mix, an SLO's part in the answer is rough.

use serde::{Deserialize, Serialize};

use super::capacity::OperatingPoint;
use super::risk::{Findings, SloRisk};
use crate::calibrate::Estimate;
use crate::queueing::Growth;

/// Each as a share of the traffic at that time, and never below 0.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Room {
    pub now: Estimate,
    /// At the last week's highest load. `None` with under a day of history.
    pub daily_peak: Option<Estimate>,
    /// Whether an SLO, and not saturation, ends the room now.
    pub limited_by_slo: bool,
}

impl Room {
    /// `None` without traffic that could grow.
    pub fn of(findings: &Findings) -> Option<Self> {
        let (to_saturation, is_missed) = (findings.headroom()?, misses_an_slo(findings));
        let to_slo =
            if is_missed { Some(Estimate::default()) } else { to_first_slo(&findings.now, findings) };
        let now = least(to_saturation, to_slo);
        let daily_peak = findings.capacity.daily_peak.as_ref().and_then(|peak| {
            // Today may be the highest yet.
            Some(least(least(peak.headroom()?, to_first_slo(peak, findings)), Some(now)))
        });
        Some(Self {
            now,
            daily_peak,
            limited_by_slo: to_slo.is_some_and(|room| room.value < to_saturation.value),
        })
    }
}

/// Whether an SLO is missed now, as measured or by a trusted model.
pub fn misses_an_slo(findings: &Findings) -> bool {
    judged(findings)
        .any(|risk| risk.breached || findings.is_trusted() && risk.latency.value > risk.slo.threshold)
}

fn judged(findings: &Findings) -> impl Iterator<Item = &SloRisk> {
    findings.slos.iter().filter(|risk| !risk.too_quiet)
}

/// The range is that of the load at that rate, since the same costs decide both.
fn to_first_slo(point: &OperatingPoint, findings: &Findings) -> Option<Estimate> {
    let limit = |risk: &SloRisk| {
        Some((point.rate_at_load(Growth::Mix, risk.resource, risk.limit.min(1.0))?, risk.resource))
    };
    let (rate, resource) = judged(findings).filter_map(limit).min_by(|a, b| a.0.total_cmp(&b.0))?;
    let (factor, load) = (rate / point.rate(Growth::Mix), point.grown(Growth::Mix, rate).load(resource));
    let room = |end: f64| if factor.is_normal() { factor * load.value / end - 1.0 } else { factor - 1.0 };
    Some(Estimate { value: factor - 1.0, low: room(load.high), high: room(load.low) })
}

fn least(room: Estimate, other: Option<Estimate>) -> Estimate {
    let end = |of: fn(Estimate) -> f64| of(room).min(other.map_or(f64::INFINITY, of)).max(0.0);
    Estimate { value: end(|room| room.value), low: end(|room| room.low), high: end(|room| room.high) }
}
