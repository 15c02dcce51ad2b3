//! Which classes keep their names, and which are summed as `other`.
//!
//! Classes are ranked by the work that they cause ([`super::screening`]), not by their traffic.

use super::screening::importance;
use crate::window::{ClassHistory, Histogram, Name, Window};

pub const OTHER: &str = "other";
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

        let mut ranks = importance(window, &classes);
        for (rank, class) in ranks.iter_mut().zip(&classes) {
            if &**class.name() == OTHER {
                *rank = f64::NEG_INFINITY;
            } else if must_keep(class) {
                *rank = f64::INFINITY;
            } else if known.contains(class.name()) {
                *rank *= TENURE;
            }
        }
        let mut order: Vec<usize> = (0..classes.len()).filter(|&class| ranks[class] >= 0.0).collect();
        order.sort_by(|&a, &b| ranks[b].total_cmp(&ranks[a]));
        let required = ranks.iter().filter(|&&rank| rank == f64::INFINITY).count();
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
