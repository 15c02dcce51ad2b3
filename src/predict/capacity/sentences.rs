//! A system's capacity in words, or why it is not known, for someone who knows no queueing theory.
//!
//! Each text follows the system's name and a colon.

use super::operating_point::{OperatingPoint, argmax};
use crate::calibrate::{Estimate, Learning};
use crate::queueing::Growth;
use crate::words::{number, percent, rate};

/// A limit whose range is wider than this factor is too rough to put in a headline.
const ROUGH: f64 = 2.0;

/// Headroom from this share up is "over ten times today's traffic".
const AMPLE: f64 = 9.0;
/// Below this load, no class is worth naming.
const NEARLY_IDLE: f64 = 0.05;

pub fn learning(learning: &Learning) -> String {
    format!("still learning. {}", sentence(&learning.reason))
}

pub fn untrusted(now: &OperatingPoint) -> String {
    let trust = &now.calibration.trust;
    let state = "the model is not trusted, so predictive alerts are held back.";
    joined([Some(state.into()), trust.reason.as_deref().map(sentence), trust.advice.as_deref().map(sentence)])
}

/// How much more the system can take, and of what. `room` is a share of the present traffic.
pub fn headroom(now: &OperatingPoint, room: Option<Estimate>) -> String {
    let Some(resource) = now.bottleneck() else { return "no resource is measured.".into() };
    let (name, load) = (&now.calibration.resources[resource].name, now.load(resource).value);
    let room = match room.map(|room| room.value) {
        Some(room) if room <= 0.0 => ", with no room for more traffic".into(),
        Some(room) if room < AMPLE => {
            format!(", with room for {} more traffic of today's mix", percent(room))
        }
        Some(_) => ", with room for over ten times today's traffic".into(),
        None => String::new(),
    };
    let state = format!("{name} is at {}{room}.", percent(load));
    let heaviest = (now.rates.len() > 1 && load >= NEARLY_IDLE).then(|| heaviest(now, resource)).flatten();
    joined([Some(state), heaviest, now.calibration.trust.reason.as_deref().map(sentence)])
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
