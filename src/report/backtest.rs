//! The result of `backtest` as sentences and tables.

use serde_json::{Value, json};

use super::table::Table;
use crate::predict::backtest::{Autoscaling, Backtest, Budget, Incident, PolicyOutcome, Score};
use crate::words::{counted, date, number, percent, percentile, printable, seconds, span};

/// The backtest with its sentences.
pub fn json(backtest: &Backtest) -> Value {
    let mut answer = json!(backtest);
    answer["headline"] = json!(headline(backtest));
    if let Some(replay) = &backtest.autoscaling {
        answer["autoscaling"]["verdict"] = json!(verdict(replay));
    }
    answer
}

/// A warning that is on for more than this share of the time catches incidents by luck, so the headline says so.
const MOST_TIME_WARNING: f64 = 0.5;

/// loadline's record over overloads and all SLOs.
fn headline(Backtest { scores, slos, start, end, .. }: &Backtest) -> String {
    let of_overloads: Vec<&Score> = scores.iter().take(1).collect();
    let of_slos: Vec<&Score> = slos.iter().filter_map(|record| record.scores.first()).collect();
    let record = |scores: &[&Score], one, many| {
        let (warned, missed) = scores
            .iter()
            .fold((0, 0), |(warned, missed), score| (warned + score.warned, missed + score.missed));
        (warned + missed > 0).then(|| format!("{warned} of {}", counted(warned + missed, one, many)))
    };
    let records =
        [record(&of_overloads, "overload", "overloads"), record(&of_slos, "SLO breach", "SLO breaches")];
    let records: Vec<String> = records.into_iter().flatten().collect();
    let stray = match of_overloads.iter().chain(&of_slos).map(|score| score.false_alerts).sum() {
        0 => "no false alerts".into(),
        count => counted(count, "false alert", "false alerts"),
    };
    let sentence = if records.is_empty() {
        let breach = if of_slos.is_empty() { "" } else { " or SLO breach" };
        format!("There was no overload{breach}, and loadline would have raised {stray}.")
    } else {
        format!("loadline would have warned of {}, with {stray}.", records.join(" and "))
    };
    let time_on =
        |score: &&Score| score.warnings.iter().map(|(from, to)| to - from).sum::<f64>() / (end - start);
    let most_on = of_overloads.iter().chain(&of_slos).map(time_on).fold(0.0, f64::max);
    let constant =
        (most_on > MOST_TIME_WARNING).then(|| format!(" A warning was on {} of the time.", percent(most_on)));
    let unscored = Some(slos.len() - of_slos.len()).filter(|&count| count > 0);
    let unscored = unscored.map(|count| format!(" {} could not be scored.", counted(count, "SLO", "SLOs")));
    [Some(sentence), constant, unscored].into_iter().flatten().collect()
}

fn verdict(Autoscaling { budget, loadline, .. }: &Autoscaling) -> String {
    let Budget { share, minutes, met, hpa, saving } = *budget;
    let rival = match hpa.and_then(|hpa| hpa.target) {
        Some(target) => format!("In hindsight, the cheapest HPA target within it is {}.", percent(target)),
        None => "No HPA target keeps within it.".into(),
    };
    let ours = match saving {
        Some(saving) if saving.abs() < 0.005 => "keeps within it too, with as many replica-hours".into(),
        Some(saving) => format!(
            "keeps within it too, with {} {} replica-hours",
            percent(saving.abs()),
            if saving > 0.0 { "fewer" } else { "more" }
        ),
        None if met => "keeps within it".into(),
        None => format!("is over the budget, with {} of overload", span(60.0 * loadline.overload_minutes)),
    };
    let budget = format!("{}% of the time, or {}", number(100.0 * share), span(60.0 * minutes));
    format!("The budget of overload is {budget}. {rival} loadline {ours}.")
}

pub fn text(backtest: &Backtest) -> String {
    let Backtest { start, end, samples, horizon, least_lead_time, .. } = backtest;
    let mut parts = vec![format!(
        "{}\n\n{samples} samples, {} to {} (UTC). A warning counts if it comes {} or more ahead,\nand is false with no trouble within {}.\n",
        headline(backtest),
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

/// The HPA's targets that are shown beside the cheapest within the budget.
const USUAL_TARGETS: [f64; 3] = [0.5, 0.65, 0.8];

fn autoscaling(replay: &Autoscaling) -> String {
    let mut table = Table::new(["policy", "replica-hours", "minutes of overload", "within budget"]);
    let mut row = |name: String, outcome: &PolicyOutcome| {
        let within = if outcome.overload_minutes <= replay.budget.minutes { "yes" } else { "no" };
        table.row([name, number(outcome.replica_hours), number(outcome.overload_minutes), within.into()]);
    };
    row("as recorded".into(), &replay.recorded);
    row("loadline_desired_replicas".into(), &replay.loadline);
    let best = replay.budget.hpa.and_then(|best| best.target);
    for (target, outcome) in replay.hpa.iter().filter_map(|outcome| Some((outcome.target?, outcome))) {
        if USUAL_TARGETS.contains(&target) || Some(target) == best {
            row(format!("HPA at {}", percent(target)), outcome);
        }
    }
    let verdict = verdict(replay).replace(". ", ".\n");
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
