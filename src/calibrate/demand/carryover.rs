//! One window's posterior as the prior of the next: recursive Bayesian estimation with a random-walk drift.
//!
//! `θ_next = θ + drift`, so the stored covariance is widened before its information is added to the new window's. That
//! carries demands through saturated spells and quiet nights, and counts for little beside good data. A chi-square test of
//! the Mahalanobis distance between the two drops it where they conflict (Bar-Shalom, Li and Kirubarajan, *Estimation with
//! Applications to Tracking and Navigation*, section 5.4). It is unsound for a change that the new window cannot show.

use serde::{Deserialize, Serialize};

use super::noise::Noise;
use crate::calibrate::data::OTHER;
use crate::stats::{Gaussian, Information, dot};
use crate::window::Name;

/// The relative drift over one window of each demand, and of all of them together. Real costs move about this much.
const DRIFT: f64 = 0.04;
/// The mix within `other` changes too, and the background is whatever else runs.
const DRIFT_OF_OTHER: f64 = 0.25;
const DRIFT_OF_BACKGROUND: f64 = 0.2;
/// The factor on all variances, by which even what was never measured again fades.
const FADING: f64 = 1.3;
/// The factor on the drift that is tried before the carryover is given up.
const WIDE_DRIFT: f64 = 4.0;
/// The deviations of a chi-square variable above its mean from which the two conflict.
const CONFLICT: f64 = 3.0;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StoredPosterior {
    /// Of the newest sample in it.
    pub time: f64,
    classes: Vec<Name>,
    /// Demands and, last, the background, without the priors: those are applied afresh to every fit.
    mean: Vec<f64>,
    /// The lower triangle, row by row.
    covariance: Vec<f64>,
    /// The size that each unknown's drift is relative to.
    sizes: Vec<f64>,
    pub noise: Option<Noise>,
    /// Whether it dates from before a change, and so leaves some demands open.
    pub superseded: bool,
}

impl StoredPosterior {
    pub fn new(
        time: f64,
        classes: &[Name],
        posterior: &Gaussian,
        values: &[f64],
        noise: Option<Noise>,
    ) -> Self {
        Self {
            time,
            classes: classes.to_vec(),
            mean: posterior.mean.clone(),
            covariance: (0..posterior.len()).flat_map(|row| posterior.row(row)[..=row].to_vec()).collect(),
            sizes: values.to_vec(),
            noise,
            superseded: false,
        }
    }

    /// What it says of the given classes and the background. `None` if it is malformed.
    pub fn matched(&self, classes: &[Name]) -> Option<MatchedPosterior> {
        let unknowns = self.classes.len() + 1;
        if [self.mean.len(), self.sizes.len(), self.covariance.len()]
            != [unknowns, unknowns, unknowns * (unknowns + 1) / 2]
        {
            return None;
        }
        let known = classes
            .iter()
            .enumerate()
            .filter_map(|(place, name)| Some((place, self.classes.iter().position(|old| old == name)?)));
        let (places, old): (Vec<usize>, Vec<usize>) =
            known.chain([(classes.len(), self.classes.len())]).unzip();
        let entry = |i: usize, j: usize| FADING * self.covariance[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)];
        let posterior = Gaussian {
            mean: old.iter().map(|&i| self.mean[i]).collect(),
            covariance: old.iter().flat_map(|&i| old.iter().map(move |&j| entry(i, j))).collect(),
        };
        let drift = |&i: &usize| match self.classes.get(i) {
            Some(name) if &**name == OTHER => DRIFT_OF_OTHER * self.sizes[i],
            Some(_) => DRIFT * self.sizes[i],
            None => DRIFT_OF_BACKGROUND * self.sizes[i],
        };
        let together = old.iter().map(|&i| DRIFT * self.sizes[i]).collect();
        let mut demands = vec![0.0; classes.len() + 1];
        places.iter().zip(&old).for_each(|(&place, &i)| demands[place] = self.sizes[i]);
        demands.pop();
        Some(MatchedPosterior {
            demands,
            places,
            posterior,
            drifts: old.iter().map(drift).collect(),
            together,
            noise: self.noise,
            superseded: self.superseded,
        })
    }
}

/// A [`StoredPosterior`] matched to the classes of the present.
#[derive(Debug, Clone)]
pub struct MatchedPosterior {
    /// Of its unknowns among the present ones.
    places: Vec<usize>,
    posterior: Gaussian,
    drifts: Vec<f64>,
    together: Vec<f64>,
    /// By present class; zero for one that it does not know.
    pub demands: Vec<f64>,
    pub noise: Option<Noise>,
    pub superseded: bool,
}

impl MatchedPosterior {
    fn drifted(&self, times: f64) -> Gaussian {
        let mut posterior = self.posterior.clone();
        self.drifts.iter().enumerate().for_each(|(unknown, drift)| posterior.widen(unknown, times * drift));
        posterior.widen_together(&self.together.iter().map(|drift| times * drift).collect::<Vec<_>>());
        posterior
    }

    /// Adds it with a wide allowance for drift, as a guide for a first fit.
    pub fn add_loosely(&self, information: &mut Information) {
        if let Some(earlier) = self.drifted(WIDE_DRIFT).information() {
            information.add(&earlier, &self.places);
        }
    }

    /// Adds it with the least drift that reconciles it with `present`. False if none does.
    pub fn add_if_consistent(&self, information: &mut Information, present: &Gaussian) -> bool {
        let present = present.select(&self.places);
        let unknowns = present.len() as f64;
        let consistent = [1.0, WIDE_DRIFT].into_iter().map(|times| self.drifted(times)).find(|earlier| {
            let difference = Gaussian {
                mean: earlier.mean.iter().zip(&present.mean).map(|(then, now)| then - now).collect(),
                covariance: earlier
                    .covariance
                    .iter()
                    .zip(&present.covariance)
                    .map(|(then, now)| then + now)
                    .collect(),
            };
            let distance = difference.information().map(|scaled| dot(&scaled.shift, &difference.mean));
            distance.is_some_and(|distance| distance < unknowns + CONFLICT * (2.0 * unknowns).sqrt() + 2.0)
        });
        let earlier = consistent.and_then(|earlier| earlier.information());
        earlier.inspect(|earlier| information.add(earlier, &self.places)).is_some()
    }
}
