//! Which classes keep their names, and which are summed as `other`.
//!
//! Classes are ranked by the work that they cause, not by their traffic. With too many of them for a
//! proper fit, that work is screened by a quick one: each class starts from its share of the response
//! time, and moves off it as far as changes in its rate show up in changes of the utilization.

use super::stats::{self, dot};
use crate::window::{ClassHistory, Histogram, Name, ResourceHistory, Row, Window};

pub const OTHER: &str = "other";
/// The latest rows that the screening looks at.
const SCREENED_ROWS: usize = 4000;
/// A newcomer must matter this much more than a class that it displaces, so that names do not flicker.
const TENURE: f64 = 1.5;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Folding {
    /// In the window's order, with `other` last if anything is folded.
    pub names: Vec<Name>,
    /// The classes in `other`, if there is one. The window's overflow belongs to it as well.
    pub folded: Option<Vec<Name>>,
}

impl Folding {
    /// At most `most` classes, `other` among them, unless more must be kept. `known` were named last time.
    pub fn choose(window: &Window, most: usize, keep: &[Name], known: &[Name]) -> Self {
        let is_active = |class: &ClassHistory| {
            window.rows().iter().rev().any(|row| class.offered(row.number).is_some_and(|rate| rate > 0.0))
        };

        let must_keep = |class: &ClassHistory| keep.contains(class.name()) || class.has_population();
        let classes: Vec<&ClassHistory> = window
            .classes()
            .iter()
            .filter(|class| is_active(class) || must_keep(class) || known.contains(class.name()))
            .collect();
        let name = |class: &&ClassHistory| class.name().clone();
        if classes.len() <= most.max(1) && window.overflow().is_none() {
            return Self { names: classes.iter().map(name).collect(), folded: None };
        }

        let mut standing = importance(window, &classes);
        for (standing, class) in standing.iter_mut().zip(&classes) {
            if &**class.name() == OTHER {
                *standing = f64::NEG_INFINITY;
            } else if must_keep(class) {
                *standing = f64::INFINITY;
            } else if known.contains(class.name()) {
                *standing *= TENURE;
            }
        }
        let mut order: Vec<usize> = (0..classes.len()).filter(|&class| standing[class] >= 0.0).collect();
        order.sort_by(|&a, &b| standing[b].total_cmp(&standing[a]));
        let required = standing.iter().filter(|&&standing| standing == f64::INFINITY).count();
        order.truncate(most.saturating_sub(1).max(required));
        let (named, folded): (Vec<_>, Vec<_>) =
            classes.iter().enumerate().partition(|(class, _)| order.contains(class));
        Self {
            names: named.iter().map(|(_, class)| name(class)).chain([OTHER.into()]).collect(),
            folded: Some(folded.iter().map(|(_, class)| name(class)).collect()),
        }
    }

    pub fn len(&self) -> usize {
        self.names.len()
    }

    /// The place of the class that a name counts towards. `None` for a name that has no place yet.
    pub fn place_of(&self, name: &Name) -> Option<usize> {
        self.names.iter().position(|known| known == name).or(self.folded.as_ref().map(|_| self.len() - 1))
    }

    /// Each of the window's classes, with the place that it counts towards.
    pub fn histories<'a>(&'a self, window: &'a Window) -> impl Iterator<Item = (usize, &'a ClassHistory)> {
        let overflow =
            window.overflow().filter(|_| self.folded.is_some()).map(|overflow| (self.len() - 1, overflow));
        window
            .classes()
            .iter()
            .filter_map(|class| Some((self.place_of(class.name())?, class)))
            .chain(overflow)
    }

    /// By place, the sum of the histograms that `pick` takes from its classes.
    pub fn histograms(
        &self,
        window: &Window,
        pick: impl Fn(&ClassHistory) -> Option<Histogram>,
    ) -> Vec<Option<Histogram>> {
        let mut sums: Vec<Option<Histogram>> = vec![None; self.len()];
        for (place, histogram) in
            self.histories(window).filter_map(|(place, history)| Some((place, pick(history)?)))
        {
            match &mut sums[place] {
                Some(sum) => sum.add(&histogram),
                empty => *empty = Some(histogram),
            }
        }
        sums
    }
}

/// Each class's largest share of any resource's capacity.
fn importance(window: &Window, classes: &[&ClassHistory]) -> Vec<f64> {
    let readable = window.rows().iter().filter(|row| row.has_requests);
    let mut rows: Vec<Row> = readable.rev().take(SCREENED_ROWS).copied().collect();
    rows.reverse();
    let profiles: Vec<Profile> =
        classes.iter().copied().chain(window.overflow()).map(|class| Profile::of(class, &rows)).collect();
    // Breaks ties, and ranks the classes while no resource has been measured.
    let mut importance: Vec<f64> = profiles.iter().map(|profile| 1e-15 * profile.rate).collect();
    for resource in window.resources() {
        let demands = screen(&profiles, resource, &rows);
        for ((importance, profile), demand) in importance.iter_mut().zip(&profiles).zip(demands) {
            *importance = importance.max(demand * profile.high_rate);
        }
    }
    importance.truncate(classes.len());
    importance
}

/// One class's traffic over the screened rows.
struct Profile {
    rate: f64,
    /// The rate with an allowance for its swings, which makes a rare class count for more than its mean.
    high_rate: f64,
    latency: Option<f64>,
    /// From each row to the next.
    changes: Vec<f64>,
}

impl Profile {
    fn of(class: &ClassHistory, rows: &[Row]) -> Self {
        let rates: Vec<f64> = rows.iter().map(|row| class.throughput(row.number).unwrap_or(0.0)).collect();
        let rate = stats::mean(rates.iter().copied()).unwrap_or(0.0);
        let lately = stats::mean(rates.iter().rev().take(16).copied()).unwrap_or(0.0);
        let swing = stats::mean(rates.iter().map(|each| (each - rate).powi(2))).unwrap_or(0.0).sqrt();
        Self {
            rate,
            high_rate: rate.max(lately) + swing,
            latency: stats::weighted_mean(
                rows.iter().zip(&rates).filter_map(|(row, &rate)| Some((class.latency(row.number)?, rate))),
            ),
            changes: rates.windows(2).map(|pair| pair[1] - pair[0]).collect(),
        }
    }
}

/// Rough demands as shares of capacity, by coordinate descent on a ridge regression.
fn screen(profiles: &[Profile], resource: &ResourceHistory, rows: &[Row]) -> Vec<f64> {
    const SWEEPS: usize = 6;
    let utilizations: Vec<Option<f64>> = rows.iter().map(|row| resource.utilization(row.number)).collect();
    let utilization = stats::mean(utilizations.iter().flatten().copied()).unwrap_or(0.0);
    let servers = rows
        .iter()
        .rev()
        .find_map(|row| Some(resource.servers(row.number)? * resource.replicas(row.number)?))
        .unwrap_or(1.0);

    // A class that would need more than all the work is waiting elsewhere; so may any be.
    let rate: f64 = profiles.iter().map(|profile| profile.rate).sum();
    let average = utilization / rate.max(1e-300);
    let guess = |profile: &Profile| {
        profile
            .latency
            .map_or(average, |latency| (latency / servers).min(0.3 * utilization / profile.rate.max(1e-300)))
    };
    let guessed_work: f64 = profiles.iter().map(|profile| profile.rate * guess(profile)).sum();
    let guesses: Vec<f64> =
        profiles.iter().map(|profile| guess(profile) * utilization / guessed_work.max(1e-300)).collect();

    let changes: Vec<Option<f64>> = utilizations.windows(2).map(|pair| Some(pair[1]? - pair[0]?)).collect();
    let unknown: Vec<usize> = (0..changes.len()).filter(|&row| changes[row].is_none()).collect();
    let mut residuals: Vec<f64> = changes.iter().map(|change| change.unwrap_or(0.0)).collect();
    let mut demands = guesses.clone();
    let settle = |residuals: &mut [f64], profile: &Profile, added: f64| {
        stats::add_scaled(residuals, &profile.changes, -added);
        unknown.iter().for_each(|&row| residuals[row] = 0.0);
    };
    profiles.iter().zip(&demands).for_each(|(profile, &demand)| settle(&mut residuals, profile, demand));
    let sizes: Vec<f64> = profiles.iter().map(|profile| dot(&profile.changes, &profile.changes)).collect();
    for _ in 0..SWEEPS {
        // Successive changes share a row, which makes them worth two thirds as many.
        let noise = 1.5 * dot(&residuals, &residuals) / residuals.len().max(1) as f64;
        for class in (0..profiles.len()).filter(|&class| sizes[class] > 0.0) {
            let (guess, variance) = (guesses[class], noise / sizes[class]);
            let alone = demands[class] + dot(&profiles[class].changes, &residuals) / sizes[class];
            let stands_out = (alone - guess).powi(2) > 14.0 * variance;
            let belief =
                if stands_out { 1.0 } else { guess * guess / (guess * guess + variance).max(1e-300) };
            let demand = (guess + belief * (alone - guess)).max(0.0);
            settle(&mut residuals, &profiles[class], demand - demands[class]);
            demands[class] = demand;
        }
    }
    demands
}
