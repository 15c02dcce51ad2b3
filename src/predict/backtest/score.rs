//! Warnings held against the trouble that followed. Every rule is scored alike.
//!
//! With H as the horizon:
//! - Trouble less than H apart is one incident, and alerts less than H/6 apart are one warning.
//! - An incident is warned of if a warning was on at some time from H to H/6 before it.
//! - A warning with no incident within H is false, once for each 2H of its length, so one that never clears cannot win.
//! - A warning that meets an incident is charged likewise for its time away from incidents, less H.

use serde::Serialize;

use super::spells::{Spell, merged};

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Incident {
    pub start: f64,
    pub end: f64,
    /// Seconds from each rule's warning to the start, in the order of the scores. Negative if it came
    /// during the incident, and `None` if it never came.
    pub lead_times: Vec<Option<f64>>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Score {
    pub rule: String,
    pub warned: usize,
    pub missed: usize,
    pub false_alerts: usize,
    /// `None` with no incidents and no alerts.
    pub f1: Option<f64>,
    /// Of the incidents warned of.
    pub median_lead_time: Option<f64>,
    /// The start and end of each warning.
    pub warnings: Vec<Spell>,
    /// Those that were false, wholly or in part.
    pub false_warnings: Vec<Spell>,
}

/// Ten minutes at the default horizon: about what it takes to read an alert and add capacity.
const LEAST_LEAD_SHARE: f64 = 1.0 / 6.0;

pub fn least_lead_time(horizon: f64) -> f64 {
    LEAST_LEAD_SHARE * horizon
}

pub fn contest(
    trouble: Vec<Spell>,
    rules: impl Iterator<Item = (String, Vec<Spell>)>,
    horizon: f64,
) -> (Vec<Incident>, Vec<Score>) {
    let trouble = merged(trouble, horizon);
    let excused = merged(trouble.iter().map(|&(start, end)| (start - horizon, end + horizon)).collect(), 0.0);
    let mut incidents: Vec<Incident> =
        trouble.iter().map(|&(start, end)| Incident { start, end, lead_times: Vec::new() }).collect();
    let score = |(rule, alerts): (String, Vec<Spell>)| {
        let warnings = merged(alerts, least_lead_time(horizon));
        let mut leads = Vec::new();
        for incident in &mut incidents {
            let first = warnings
                .iter()
                .find(|&&(start, end)| end >= incident.start - horizon && start <= incident.end);
            let lead = first.map(|(start, _)| incident.start - start);
            incident.lead_times.push(lead);
            leads.extend(lead.filter(|&lead| lead >= least_lead_time(horizon)));
        }
        leads.sort_by(f64::total_cmp);
        let falseness = |&(start, end): &Spell| {
            let meets = excused.iter().any(|&(from, to)| from <= end && start <= to);
            let overlap: f64 =
                excused.iter().map(|&(from, to)| (end.min(to) - start.max(from)).max(0.0)).sum();
            let spans = |stray: f64| (stray / (2.0 * horizon)).ceil() as usize;
            if meets { spans(end - start - overlap - horizon) } else { spans(end - start).max(1) }
        };
        let (warned, false_alerts) = (leads.len(), warnings.iter().map(falseness).sum::<usize>());
        let chances = warned + incidents.len() + false_alerts;
        Score {
            rule,
            warned,
            missed: incidents.len() - warned,
            false_alerts,
            f1: (chances > 0).then(|| 2.0 * warned as f64 / chances as f64),
            median_lead_time: (warned > 0).then(|| leads[(warned - 1) / 2].midpoint(leads[warned / 2])),
            false_warnings: warnings.iter().copied().filter(|warning| falseness(warning) > 0).collect(),
            warnings,
        }
    };
    let scores = rules.map(score).collect();
    (incidents, scores)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn judged(alerts: &[Spell]) -> (Option<f64>, usize, usize) {
        let (incidents, scores) = contest(
            vec![(1000.0, 1010.0), (1040.0, 1050.0)],
            [(String::new(), alerts.to_vec())].into_iter(),
            60.0,
        );
        assert_eq!(incidents.len(), 1);
        (incidents[0].lead_times[0], scores[0].warned, scores[0].false_alerts)
    }

    #[test]
    fn a_warning_counts_only_when_it_is_early_enough() {
        assert_eq!(judged(&[(970.0, 1060.0)]), (Some(30.0), 1, 0));
        assert_eq!(judged(&[(925.0, 1060.0)]), (Some(75.0), 1, 0));
        assert_eq!(judged(&[(995.0, 1060.0)]), (Some(5.0), 0, 0));
        assert_eq!(judged(&[(100.0, 110.0), (115.0, 120.0)]), (None, 0, 1));
    }

    #[test]
    fn the_median_of_two_leads_lies_between_them() {
        let ours = (String::new(), vec![(988.0, 1000.0), (1978.0, 2000.0)]);
        let (_, scores) = contest(vec![(1000.0, 1010.0), (2000.0, 2010.0)], [ours].into_iter(), 60.0);
        assert_eq!(scores[0].median_lead_time, Some(17.0));
    }

    #[test]
    fn an_alert_that_never_clears_is_false_many_times() {
        assert_eq!(judged(&[(0.0, 2000.0)]), (Some(1000.0), 1, 15));
    }
}
