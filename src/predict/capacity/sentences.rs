//! A system's capacity in words, or why it is not known, for someone who knows no queueing theory.
//!
//! Each text follows the system's name and a colon.

use super::limits::Unproven;
use super::operating_point::{OperatingPoint, argmax};
use crate::calibrate::{Estimate, Learning};
use crate::queueing::Growth;
use crate::window::ResourceKind;
use crate::words::{number, percent, rate};

/// A limit whose range is wider than this factor is too rough to put in a headline.
const ROUGH: f64 = 2.0;

/// Headroom from this share up is "over ten times today's traffic".
const AMPLE: f64 = 9.0;
/// Below this load, no class is worth naming.
const NEARLY_IDLE: f64 = 0.05;
/// Where the limit is this many times what is proven, the headline gives what is proven.
const FAR_FROM_PROVEN: f64 = 1.5;
/// The most classes that one sentence names.
const MOST_NAMED: usize = 3;

pub fn learning(learning: &Learning) -> String {
    format!("still learning. {}", sentence(&learning.reason))
}

pub fn untrusted(now: &OperatingPoint) -> String {
    let trust = &now.calibration.trust;
    let state = "the model is not trusted, so only what is measured is warned of.";
    joined([Some(state.into()), trust.reason.as_deref().map(sentence), trust.advice.as_deref().map(sentence)])
}

/// How much more the system can take, and of what. `room` is a share of the present traffic.
pub fn headroom(now: &OperatingPoint, room: Option<Estimate>) -> String {
    let Some(resource) = now.bottleneck() else { return "no resource is measured.".into() };
    let (name, load) = (&now.calibration.resources[resource].name, now.load(resource).value);
    let doubt = unproven(now)
        .filter(|_| room.is_some_and(|room| 1.0 + room.value > FAR_FROM_PROVEN * (1.0 + room.low)));
    let room = match room.map(|room| room.value) {
        Some(value) if doubt.is_some() && value > 0.0 => match room.map(|room| room.low) {
            Some(proven) if proven >= NEARLY_IDLE => {
                format!(", with proven room for {} more traffic of today's mix", percent(proven))
            }
            _ => ", with no proven room for more traffic".into(),
        },
        Some(room) if room <= 0.0 => ", with no room for more traffic".into(),
        Some(room) if room < AMPLE => {
            format!(", with room for {} more traffic of today's mix", percent(room))
        }
        Some(_) => ", with room for over ten times today's traffic".into(),
        None => String::new(),
    };
    let state = format!("{name} is at {}{room}.", percent(load));
    let is_unseen = now.calibration.resources[resource].kind == ResourceKind::Unseen;
    let names_a_class = now.rates.len() > 1 && load >= NEARLY_IDLE && doubt.is_none() && !is_unseen;
    let heaviest = names_a_class.then(|| heaviest(now, resource)).flatten();
    joined([Some(state), unseen(now), doubt, heaviest, now.calibration.trust.reason.as_deref().map(sentence)])
}

/// What the limit that no metric shows is, if there is one.
pub fn unseen(now: &OperatingPoint) -> Option<String> {
    let (resources, classes) = (&now.calibration.resources, &now.calibration.classes);
    let resource = resources.iter().position(|fit| fit.kind == ResourceKind::Unseen)?;
    let (fit, loads) = (&resources[resource], now.class_loads(resource));
    let mut users: Vec<usize> = (0..classes.len()).filter(|&class| fit.demands[class].value > 0.0).collect();
    users.sort_by(|&a, &b| loads[b].total_cmp(&loads[a]));
    let mut names: Vec<String> =
        users.iter().take(MOST_NAMED).map(|&class| classes[class].name.to_string()).collect();
    names.extend(
        users.len().checked_sub(MOST_NAMED).filter(|&more| more > 0).map(|more| format!("{more} more")),
    );
    let who = match names.split_last()? {
        (only, []) => format!("{only} waits"),
        (last, others) => format!("{} and {last} wait", others.join(", ")),
    };
    let what = match (fit.slots_range.unwrap_or((fit.servers, fit.servers)), fit.replicas > 1) {
        ((1.0, 1.0), false) => "one at a time, such as a lock".into(),
        ((1.0, 1.0), true) => "one at a time in each replica, such as a lock".into(),
        ((fewest, most), each) => {
            let count =
                if fewest == most { number(most) } else { format!("{} to {}", number(fewest), number(most)) };
            format!(
                "{count} at a time{}, such as a connection pool",
                if each { " in each replica" } else { "" }
            )
        }
    };
    let heaviest = *users.first()?;
    let limit = now.rate_at_load(Growth::Class(heaviest), resource, 1.0).filter(|&limit| limit > 0.0);
    let fills = limit.map(|limit| format!("It fills at {} of {}.", rate(limit), classes[heaviest].name));
    Some(joined([Some(format!("{who} for something that serves {what}.")), fills]))
}

/// Why the low end of the limit of today's mix is what it is, where the resources do not set it, and what would raise it.
pub fn unproven(now: &OperatingPoint) -> Option<String> {
    let ((_, reason), limit) = (now.unproven(Growth::Mix)?, now.saturation_rate(Growth::Mix)?.value);
    let allow = if limit.is_finite() {
        format!("The measured resources allow {}", rate(limit))
    } else {
        "The measured resources set no limit".into()
    };
    Some(match reason {
        Unproven::Guessed { resource, seen } => {
            let fit = &now.calibration.resources[resource];
            format!(
                "{allow}, but the size of {} is a guess: {} of its {} have been seen in use. If that size is right, remove it from `guessed` in the config, which `loadline init` prints.",
                fit.name,
                number(seen),
                number(fit.servers)
            )
        }
        Unproven::Detached => format!(
            "{allow}, but they hardly move with the requests, so they prove nothing beyond the traffic seen. Check that they are the service's own, and add its response times."
        ),
        Unproven::Concurrency { at_limit, proven, has_threads } => {
            let (at_limit, proven) = (
                if limit.is_finite() { number(at_limit.round()) } else { "any number of".into() },
                number(proven),
            );
            match has_threads {
                false => format!(
                    "{allow}, but at that rate {at_limit} requests would be in progress, and {proven} have been seen; if there are fewer threads, state `slots`."
                ),
                true => format!(
                    "{allow}, but at that rate {at_limit} requests would be in progress, and only room for {proven} is proven; if they wait for fewer connections than that, add those as a pool."
                ),
            }
        }
    })
}

/// The sentences that there are, as one text.
pub fn joined(sentences: impl IntoIterator<Item = Option<String>>) -> String {
    sentences.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

fn sentence(text: &str) -> String {
    let mut letters = text.trim_end_matches('.').chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect()
}

/// The named class that does the most work, and how far it can grow, where the data show that.
fn heaviest(now: &OperatingPoint, resource: usize) -> Option<String> {
    let classes = &now.calibration.classes;
    let loads = now.class_loads(resource).into_iter().zip(classes);
    let class = argmax(loads.map(|(load, fit)| if fit.members.is_empty() { load } else { 0.0 }))?;
    let (name, present) = (&classes[class].name, number(now.rates[class]));
    let limit = now.saturation_rate(Growth::Class(class)).filter(|limit| limit.value > 0.0)?;
    Some(if limit.high <= ROUGH * limit.low {
        format!("{name} does the most work, and can go from {present} to {}.", rate(limit.value))
    } else {
        "The data do not yet show how that work divides among the classes.".into()
    })
}
