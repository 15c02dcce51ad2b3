//! What was learned from samples that have left the window, or that came before a change.
//!
//! It carries demands through saturated spells and quiet nights. Demands drift, so it counts for
//! little beside a window of good data, and for nothing where the window contradicts it.

use serde::{Deserialize, Serialize};

use super::belief::{Belief, Information};
use super::noise::Noise;
use crate::calibrate::folding::OTHER;
use crate::calibrate::stats::dot;
use crate::window::Name;

/// How far one demand is taken to drift over one window, and all of them together.
const DRIFT: f64 = 0.04;
/// The mix within `other` changes too.
const DRIFT_OF_OTHER: f64 = 0.25;
/// The factor on all variances, by which even what was never measured again fades.
const FADING: f64 = 1.3;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Past {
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

impl Past {
    pub fn new(time: f64, classes: &[Name], belief: &Belief, values: &[f64], noise: Option<Noise>) -> Self {
        Self {
            time,
            classes: classes.to_vec(),
            mean: belief.mean.clone(),
            covariance: (0..belief.len()).flat_map(|row| belief.row(row)[..=row].to_vec()).collect(),
            sizes: values.to_vec(),
            noise,
            superseded: false,
        }
    }

    /// What it says of the given classes and the background. `None` if it is malformed.
    pub fn recall(&self, classes: &[Name]) -> Option<Recalled> {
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
        let belief = Belief {
            mean: old.iter().map(|&i| self.mean[i]).collect(),
            covariance: old.iter().flat_map(|&i| old.iter().map(move |&j| entry(i, j))).collect(),
        };
        let drift = |&i: &usize| match self.classes.get(i) {
            Some(name) if &**name == OTHER => DRIFT_OF_OTHER * self.sizes[i],
            Some(_) => DRIFT * self.sizes[i],
            None => 5.0 * DRIFT * self.sizes[i],
        };
        let together = old.iter().map(|&i| DRIFT * self.sizes[i]).collect();
        let mut demands = vec![0.0; classes.len() + 1];
        places.iter().zip(&old).for_each(|(&place, &i)| demands[place] = self.sizes[i]);
        demands.pop();
        Some(Recalled {
            demands,
            places,
            belief,
            drifts: old.iter().map(drift).collect(),
            together,
            noise: self.noise,
            superseded: self.superseded,
        })
    }
}

/// A [`Past`] matched to the classes of the present.
#[derive(Debug, Clone)]
pub struct Recalled {
    /// Of its unknowns among the present ones.
    places: Vec<usize>,
    belief: Belief,
    drifts: Vec<f64>,
    together: Vec<f64>,
    /// By present class; zero for one that it does not know.
    pub demands: Vec<f64>,
    pub noise: Option<Noise>,
    pub superseded: bool,
}

impl Recalled {
    fn drifted(&self, times: f64) -> Belief {
        let mut belief = self.belief.clone();
        self.drifts.iter().enumerate().for_each(|(unknown, drift)| belief.widen(unknown, times * drift));
        belief.widen_together(&self.together.iter().map(|drift| times * drift).collect::<Vec<_>>());
        belief
    }

    /// Adds it with a wide allowance for drift, as a guide for a first fit.
    pub fn add_loosely(&self, information: &mut Information) {
        if let Some(past) = self.drifted(4.0).information() {
            information.add(&past, &self.places);
        }
    }

    /// Adds it with the least drift that reconciles it with `present`. False if none does.
    pub fn add_if_consistent(&self, information: &mut Information, present: &Belief) -> bool {
        let present = present.select(&self.places);
        let unknowns = present.len() as f64;
        let consistent = [1.0, 4.0].into_iter().map(|times| self.drifted(times)).find(|past| {
            let difference = Belief {
                mean: past.mean.iter().zip(&present.mean).map(|(then, now)| then - now).collect(),
                covariance: past
                    .covariance
                    .iter()
                    .zip(&present.covariance)
                    .map(|(then, now)| then + now)
                    .collect(),
            };
            let distance = difference.information().map(|scaled| dot(&scaled.shift, &difference.mean));
            distance.is_some_and(|distance| distance < unknowns + 3.0 * (2.0 * unknowns).sqrt() + 2.0)
        });
        let past = consistent.and_then(|past| past.information());
        past.inspect(|past| information.add(past, &self.places)).is_some()
    }
}
