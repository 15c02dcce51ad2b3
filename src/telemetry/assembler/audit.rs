//! Finds metrics of requests that cannot mean what they seem to.
//!
//! It looks at the counters' totals since the processes started, so one scrape is enough and a spell of overload
//! does not change the verdict.

use std::collections::{BTreeMap, BTreeSet};

use super::point::Growth;
use crate::software::conventions::is_catch_all;
use crate::telemetry::classes::UNLABELLED;
use crate::window::Name;
use crate::words::{printable, seconds, some_of};

/// Fewer requests than this support no verdict.
pub const ENOUGH_REQUESTS: f64 = 100.0;
/// Requests without class labels are pointed out from this share of the others.
const MUCH_UNLABELLED: f64 = 0.2;
/// Counts that are not read atomically may differ by this share.
const SLACK: f64 = 0.02;
/// A mean above this many seconds is more often milliseconds, unless the buckets reach well past it.
const SLOW_MEAN: f64 = 5.0;
/// Buckets that reach this many seconds were laid out for a smaller unit.
const ABSURD_BOUND: f64 = 1000.0;
/// Where one class is faster than this, the unit is right and the others are slow.
const FAST_MEAN: f64 = 0.2;
/// Without buckets, a slow mean is doubted only if it implies this many requests in progress.
const MANY_IN_PROGRESS: f64 = 100.0;
/// No server that counts in milliseconds answers in less, on average.
const IMPOSSIBLY_FAST: f64 = 50e-6;
/// A class is taken for long polls above this mean, if it is also [`LONG_POLL_RATIO`] times as slow as the rest.
const LONG_POLL: f64 = 10.0;
const LONG_POLL_RATIO: f64 = 100.0;

/// The totals of each class, with `rate` as the number of requests.
pub type Totals = BTreeMap<Name, Growth>;

/// What is not to be believed, and why.
#[derive(Debug, Default)]
pub struct Audit {
    /// Classes that count the other classes' requests again.
    pub repeats: Vec<Name>,
    pub times: Times,
    /// Whether the histogram is a native one, whose buckets were spread over other bounds.
    pub is_native: bool,
    /// The labels for which long-lived connections are left out.
    pub long_lived: BTreeSet<&'static str>,
    pub warnings: Vec<String>,
}

/// How much of a histogram can be used.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Times {
    #[default]
    All,
    /// The means, and the buckets of a sample that has requests beyond the first.
    BeyondFirstBucket,
    Means,
    Nothing,
}

/// How a histogram is read.
#[derive(Debug, Clone, Copy)]
pub struct Unit {
    /// Seconds in one of its units.
    pub scale: f64,
    /// Whether the config gives it.
    pub is_stated: bool,
}

fn sum<'a>(parts: impl Iterator<Item = &'a Growth>) -> Growth {
    parts.fold(Growth::default(), |mut sum, part| {
        sum.add(part.clone());
        sum
    })
}

/// The classes whose mean, in seconds, marks them as long polls or streams. Each has its count and its total time.
pub fn long_polls<'a>(classes: &[(&'a str, f64, f64)]) -> Vec<&'a str> {
    let (slow, rest): (Vec<&(&str, f64, f64)>, Vec<_>) =
        classes.iter().filter(|class| class.1 > 0.0).partition(|(_, count, time)| time / count >= LONG_POLL);
    let usual = rest.iter().map(|class| class.2).sum::<f64>() / rest.iter().map(|class| class.1).sum::<f64>();
    slow.iter()
        .filter(|(_, count, time)| time / count >= LONG_POLL_RATIO * usual)
        .map(|class| class.0)
        .collect()
}

impl Audit {
    /// Whether the histogram's total time is that of the requests, each counted once.
    pub fn trusts_the_sum(&self) -> bool {
        self.times != Times::Nothing && self.repeats.is_empty()
    }

    /// Looks for classes that are the sum of the others. `ignored` requests may be in that sum or not.
    pub fn of_classes(&mut self, totals: &Totals, ignored: f64) {
        let count = |catch_all: bool| {
            totals
                .iter()
                .filter(|(name, _)| is_catch_all(name) == catch_all)
                .map(|(_, all)| all.rate)
                .sum::<f64>()
        };
        let unlabelled = totals.get(UNLABELLED).map_or(0.0, |own| own.rate);
        let (repeated, others) = (count(true), count(false));
        let is_sum = |of: f64| (repeated - of).abs() <= SLACK * repeated;
        if repeated >= ENOUGH_REQUESTS && others > 0.0 && (is_sum(others) || is_sum(others + ignored)) {
            self.repeats = totals.keys().filter(|name| is_catch_all(name)).cloned().collect();
            self.warnings.push(format!(
                "the class {} is the sum of the others, and is left out so that no request counts twice\n\
                 Put it under `ignore`.",
                some_of(&self.repeats)
            ));
            return;
        }
        if unlabelled >= ENOUGH_REQUESTS.max(MUCH_UNLABELLED * others) && others > 0.0 {
            self.warnings.push(
                "many requests have none of the class labels, so they form one class whose mix is unknown\n\
                 An OpenTelemetry SDK past its cardinality limit does that, and marks them otel_metric_overflow. Raise \
                 that limit, or drop a label with many values."
                    .into(),
            );
        }
        // A class may be half of the traffic by chance, so this takes a far closer match, and leaves nothing out.
        let all = sum(totals.values());
        let is_half = |own: &Growth| {
            (all.rate - 2.0 * own.rate).abs() <= 1e-3 * own.rate
                && (all.time_taken - 2.0 * own.time_taken).abs() <= 0.1 * own.time_taken
        };
        let suspect = totals.iter().find(|(_, own)| own.rate >= 10.0 * ENOUGH_REQUESTS && is_half(own));
        if let Some((name, _)) = suspect.filter(|_| totals.len() > 2) {
            self.warnings.push(format!(
                "the class {} has as many requests as the sum of the others\n\
                 If it counts them twice, put it under `ignore`.",
                printable(name)
            ));
        }
    }

    /// Looks at a histogram, whose requests come at `rate` a second.
    pub fn of_times(&mut self, totals: &Totals, unit: Unit, rate: f64) {
        let all = sum(totals.values());
        if all.rate < ENOUGH_REQUESTS {
            return;
        }
        let timed: Vec<_> = totals
            .iter()
            .map(|(name, own)| (name.as_ref(), own.timed, own.time_taken * unit.scale))
            .collect();
        let fastest = timed.iter().map(|(_, count, time)| time / count).fold(f64::INFINITY, f64::min);
        let mean = all.time_taken * unit.scale / all.timed;
        let is_unexpected = match all.buckets.last() {
            Some(last) => !(2.0 * mean..ABSURD_BOUND).contains(&(last.bound * unit.scale)),
            None => rate * mean >= MANY_IN_PROGRESS,
        };
        let is_falling =
            all.buckets.windows(2).any(|pair| pair[1].below < pair[0].below - SLACK * all.bucketed);
        let (is_faster, is_slower) = mean_beside_buckets(&all);
        let (times, warning) = if is_falling {
            let why = "the histogram's buckets are not cumulative, so only its means are used\n\
                       Each `le` must count every request up to it. Mend the exporter.";
            (Times::Means, why.into())
        } else if self.is_native && is_faster {
            let why = "most requests are far below the bound of the histogram's first bucket, so only its means are \
                       used\nGive it finer buckets.";
            (Times::Means, why.into())
        } else if !self.is_native && (is_faster || is_slower) {
            let why = "the histogram's `_sum` does not fit its buckets, so no response time is used\n\
                       One of them is in milliseconds and the other in seconds, or the buckets are not cumulative.";
            (Times::Nothing, why.into())
        } else if !unit.is_stated && mean >= SLOW_MEAN && fastest >= FAST_MEAN && is_unexpected {
            let why = "the response times are so long that they look like milliseconds, and are not used\n\
                       Set `unit: ms` (or `us`, or `ns`) if they are, or `unit: s` if requests do take many seconds.";
            (Times::Nothing, why.into())
        } else if !unit.is_stated && unit.scale == 1e-3 && mean > 0.0 && mean < IMPOSSIBLY_FAST {
            let why = "the response times are so short that they look like seconds under a name that says \
                       milliseconds, and are not used\nSet `unit: s` if they are, or else `unit: ms`.";
            (Times::Nothing, why.into())
        } else if let Some(first) = all.buckets.first().filter(|_| all.is_in_first_bucket()) {
            let why = format!(
                "every request is in the histogram's first bucket, up to {}, so only its means are used\n\
                 Give it finer buckets. Buckets meant for milliseconds under a metric in seconds do this.",
                seconds(first.bound * unit.scale)
            );
            (Times::BeyondFirstBucket, why)
        } else {
            let polls = long_polls(&timed);
            if polls.is_empty() {
                return;
            }
            let why = format!(
                "the requests of {} last so long that they look like long polls or streams\n\
                 Their life is no response time. Put them under `ignore`.",
                some_of(polls)
            );
            (Times::All, why)
        };
        self.times = times;
        self.warnings.push(warning);
    }
}

/// Whether the mean lies far below the range that the buckets allow, and whether far above.
fn mean_beside_buckets(all: &Growth) -> (bool, bool) {
    const FAR: f64 = 3.0;
    if all.buckets.is_empty() || all.time_taken <= 0.0 {
        return (false, false);
    }
    let (counts, bounds) = (all.counts(), || all.buckets.iter().map(|bucket| bucket.bound));
    let mean_at = |edges: &mut dyn Iterator<Item = f64>| {
        let parts = edges.zip(&counts).filter(|(_, count)| **count > 0.0);
        parts.map(|(edge, count)| edge * count).sum::<f64>() / all.bucketed
    };
    let least = mean_at(&mut [0.0].into_iter().chain(bounds()));
    let most = mean_at(&mut bounds().chain([f64::INFINITY]));
    let mean = all.time_taken / all.timed;
    (mean < least / FAR, mean > most * FAR)
}
