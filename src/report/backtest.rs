//! The result of `backtest` as tables.

use super::analysis::date;
use super::table::Table;
use crate::predict::backtest::{Autoscaling, Backtest, Incident, PolicyOutcome, Score};
use crate::words::{number, percent, percentile, printable, seconds, span};

pub fn text(backtest: &Backtest) -> String {
    let Backtest { start, end, samples, horizon, least_lead_time, .. } = backtest;
    let mut parts = vec![format!(
        "{samples} samples, {} to {} (UTC). A warning counts if it comes {} or more ahead,\nand is false with no trouble within {}.\n",
        date(*start),
        date(*end),
        span(*least_lead_time),
        span(*horizon),
    )];
    let contest = |title: &str, incidents, scores| contest(title, incidents, scores, *least_lead_time);
    parts.push(alerts(backtest));
    parts.extend(contest("Overloads", &backtest.overloads, &backtest.scores));
    for record in &backtest.slos {
        let (class, slo) = (printable(record.slo.class.as_deref().unwrap_or("all requests")), &record.slo);
        let title =
            format!("Breaches of {class} {} within {}", percentile(slo.percentile), seconds(slo.threshold));
        match record.measured_by {
            "none" => parts.push(format!("{title}: unknown, since there is too little measured latency.\n")),
            "mean" => parts.extend(contest(
                &format!("{title}, inferred from mean latency"),
                &record.breaches,
                &record.scores,
            )),
            _ => parts.extend(contest(&title, &record.breaches, &record.scores)),
        }
    }
    parts.extend(backtest.autoscaling.as_ref().map(autoscaling));
    parts.join("\n")
}

/// The HPA's targets that are shown beside the best one.
const USUAL_TARGETS: [f64; 3] = [0.5, 0.65, 0.8];

fn autoscaling(replay: &Autoscaling) -> String {
    let mut table = Table::new(["policy", "replica-hours", "minutes of overload"]);
    let mut row = |name: String, outcome: &PolicyOutcome| {
        table.row([name, number(outcome.replica_hours), number(outcome.overload_minutes)]);
    };
    row("as recorded".into(), &replay.recorded);
    row("loadline_desired_replicas".into(), &replay.loadline);
    let best = replay.best_hpa.and_then(|best| best.target);
    for (target, outcome) in replay.hpa.iter().filter_map(|outcome| Some((outcome.target?, outcome))) {
        if USUAL_TARGETS.contains(&target) || Some(target) == best {
            row(format!("HPA at {}", percent(target)), outcome);
        }
    }
    let verdict = match best.zip(replay.saving) {
        Some((target, saving)) => format!(
            "The cheapest HPA target with no more overload is {}. loadline takes {} {} replica-hours than that.",
            percent(target),
            percent(saving.abs()),
            if saving >= 0.0 { "fewer" } else { "more" },
        ),
        None => "Every HPA target has more overload than loadline.".into(),
    };
    format!(
        "Autoscaling, with replicas that take {} to start\n{table}{verdict}\n",
        span(replay.scale_up_time)
    )
}

fn alerts(backtest: &Backtest) -> String {
    if backtest.alerts.is_empty() {
        return "No alert would have fired.\n".into();
    }
    let mut table = Table::new(["from", "for", "alert", "why"]);
    for fired in &backtest.alerts {
        let length = span(fired.end - fired.start) + if fired.ongoing { "+" } else { "" };
        let why = fired.explanation.split_once(": ").map_or(&*fired.explanation, |(_, why)| why);
        table.row([
            &date(fired.start),
            &length,
            fired.alert.name(),
            why.split(". ").next().unwrap_or(why).trim_end_matches('.'),
        ]);
    }
    format!("Alerts\n{table}")
}

fn contest(title: &str, incidents: &[Incident], scores: &[Score], least_lead_time: f64) -> Vec<String> {
    let mut leads = Table::new(["from", "for", "loadline", "threshold", "predict_linear"]);
    for incident in incidents {
        let lead = |lead: &Option<f64>| match *lead {
            Some(lead) if lead >= least_lead_time => format!("{} ahead", span(lead)),
            Some(lead) if lead > 0.0 => format!("too late: {} ahead", span(lead)),
            Some(lead) if lead < 0.0 => format!("too late: {} after", span(-lead)),
            Some(_) => "too late: as it began".into(),
            None => "silent".into(),
        };
        let when = [date(incident.start), span(incident.end - incident.start)];
        leads.row(when.into_iter().chain(incident.lead_times.iter().map(lead)));
    }
    let mut totals = Table::new(["rule", "warned of", "false alerts", "median lead", "F1"]);
    for score in scores {
        totals.row([
            score.rule.clone(),
            format!("{} of {}", score.warned, incidents.len()),
            score.false_alerts.to_string(),
            score.median_lead_time.map_or("-".into(), span),
            score.f1.map_or("-".into(), |f1| format!("{f1:.2}")),
        ]);
    }
    let listed = if incidents.is_empty() { format!("{title}: none\n") } else { format!("{title}\n{leads}") };
    let ours = scores.iter().take(1).flat_map(|score| &score.false_warnings);
    let stray: String =
        ours.map(|&(start, end)| format!("{}  for {}\n", date(start), span(end - start))).collect();
    let stray = (!stray.is_empty()).then(|| format!("loadline's false alerts\n{stray}"));
    [Some(listed), stray, Some(totals.to_string())].into_iter().flatten().collect()
}
