//! The keys `guessed`: which values nobody has confirmed.

use super::file::System;
use super::values::Amount;
use super::yaml::Place;
use super::{Fault, refuse};
use crate::calibrate::Guess;
use crate::software::kubernetes::is_request;

/// The guesses of an entry that could change an answer.
pub fn of(system: &System, place: &Place) -> Result<Vec<Guess>, Fault> {
    let mut guesses = Vec::new();
    let is_held_throughout = |resource: &super::file::Resource| {
        resource.slots.is_some() && resource.held_seconds.is_none() && resource.in_use.is_none()
    };
    let rests_on_times = !system.slos.is_empty() || system.resources.iter().any(is_held_throughout);
    for key in system.requests.iter().flat_map(|requests| &requests.guessed.0) {
        match key.as_str() {
            "histogram" | "counter" | "rate" => guesses.push(Guess::Requests),
            "unit" => guesses.extend(rests_on_times.then_some(Guess::Unit)),
            _ => return unknown(key, "histogram, counter, rate and unit", &place.key("requests")),
        }
    }
    for (index, resource) in system.resources.iter().enumerate() {
        let name = || resource.name.as_str().into();
        for key in &resource.guessed.0 {
            guesses.push(match key.as_str() {
                "busy_seconds" | "idle_seconds" | "utilization" => Guess::Work(name()),
                "servers" | "max_servers" | "slots" => Guess::Size(name()),
                _ => {
                    let known = "busy_seconds, idle_seconds, utilization, servers, max_servers and slots";
                    return unknown(key, known, &place.key("resources").index(index));
                }
            });
        }
        if matches!(&resource.servers, Some(Amount::Metric(query)) if is_request(query)) {
            guesses.push(Guess::Borrowing(name()));
        }
    }
    guesses.dedup();
    Ok(guesses)
}

fn unknown<T>(key: &str, known: &str, owner: &Place) -> Result<T, Fault> {
    refuse(
        owner.key("guessed"),
        format!("`{key}` cannot be listed under `guessed`\nThe keys that can are {known}."),
    )
}
