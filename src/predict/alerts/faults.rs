//! In words: requests that fail, and replicas that are unread or hot.

use super::messages::Messages;
use crate::calibrate::Ceiling;
use crate::predict::risk::{Condition, Hot};
use crate::words::{percent, rate};

/// A kind of failure is named from this share of all failures, and a class from the second.
const WORTH_NAMING: (f64, f64) = (0.1, 0.5);

impl Messages<'_> {
    pub fn failing(&self, condition: &Condition, ceiling: Option<&Ceiling>) -> Option<String> {
        let all = condition.requests?;
        let Some(worst) = condition.classes.first() else {
            return Some(
                self.sentences([Some("requests were failing moments ago, and no longer do.".into())]),
            );
        };
        let kinds = [(all.failed.rate, "fail"), (all.refused.rate, "are refused")].into_iter();
        let kinds = kinds.filter(|(part, _)| *part >= WORTH_NAMING.0 * all.unserved());
        let kinds = kinds.map(|(part, verb)| {
            format!("{} of requests {verb} ({})", percent(part / all.total()), rate(part))
        });
        let is_one_class = worst.requests.unserved() > WORTH_NAMING.1 * all.unserved();
        let class = (is_one_class && worst.requests.total() < (1.0 - 1e-3) * all.total()).then(|| {
            format!(
                "Most are of {}, of which {} are not served.",
                worst.name,
                percent(worst.requests.share())
            )
        });
        let cause = match ceiling.filter(|ceiling| ceiling.is_reached()) {
            Some(ceiling) => Some(at_ceiling(ceiling)),
            None => (all.refused.rate > all.failed.rate).then(|| {
                "What is served is not at a ceiling, so they are taken for a fault or for retries, and not for growth.".into()
            }),
        };
        Some(self.sentences([Some(format!("{}.", Vec::from_iter(kinds).join(", and "))), class, cause]))
    }

    pub fn unread(&self, condition: &Condition) -> Option<String> {
        let replicas = condition.replicas.as_ref().filter(|replicas| replicas.unread > 0)?;
        let names = match (replicas.unread_names.join(", "), replicas.unread - replicas.unread_names.len()) {
            (names, _) if names.is_empty() => names,
            (names, 0) => format!(" ({names})"),
            (names, more) => format!(" ({names} and {more} more)"),
        };
        let meaning = match replicas.unread < replicas.present {
            true => "The figures take each to be like those that can.",
            false => "Their metrics are missing or stand still, so the load is not known.",
        };
        let count = format!("{} of {} replicas cannot be read{names}.", replicas.unread, replicas.present);
        Some(self.sentences([Some(count), Some(meaning.into())]))
    }

    pub fn hot(&self, Hot { resource, replica }: &Hot) -> String {
        let name =
            if replica.name.is_empty() { "one replica".into() } else { format!("replica {}", replica.name) };
        let (own, others) = (percent(replica.utilization.min(1.0)), percent(replica.others));
        let cause = match replica.is_stuck {
            true => "Its requests do not explain that, so it may be stuck.",
            false => "It gets more of the work than they do.",
        };
        self.sentences([
            Some(format!("{resource} of {name} is at {own}, and the others' at {others}.")),
            Some(cause.into()),
        ])
    }
}

fn at_ceiling(ceiling: &Ceiling) -> String {
    let limit = if ceiling.is_certain { "is its limit" } else { "seems to be its limit" };
    let place = ceiling
        .load
        .as_ref()
        .map(|(resource, load)| format!(", with {resource} at {}", percent(load.min(1.0))));
    format!("What is served stays at {}{}, so that {limit}.", rate(ceiling.rate), place.unwrap_or_default())
}
