//! Score tests for response times that follow the load (Rao, 1948). They are cheap, and decide only whether a search for a
//! hidden limit is worth its cost, and from which classes it starts.

use super::waits::Waits;

/// The z-values from which a search starts: of all classes together, and of any one.
const TOGETHER: f64 = 2.3;
const ALONE: f64 = 3.0;
/// A class joins the likeliest pair if its two z-values with them add up to this, as one bystander in 60 does.
const JOINS: f64 = 3.0;

/// Sets of classes that may share a station, each as a share of 0 or 1 by place. `None` where nothing follows the load.
pub fn suspects(waits: &Waits) -> Option<Vec<Vec<f64>>> {
    let count = waits.classes.len();
    let all = vec![1.0; count];
    let (scores, pairs) = (waits.scores(&all), waits.pair_scores());
    // Among many routes, the few that share a lock are lost in the total, but one of them follows another's rate.
    let each = (0..count).flat_map(|slowed| (0..count).map(move |by| (slowed, by)));
    let (slowed, by) = each.max_by(|a, b| pairs[a.0][a.1].total_cmp(&pairs[b.0][b.1]))?;
    // Bonferroni's correction, for a pair chosen among `count` times as many.
    let of_a_pair = (ALONE * ALONE + 2.0 * (count as f64).ln()).sqrt();
    let follows = scores.iter().sum::<f64>() > TOGETHER * (count as f64).sqrt()
        || scores.iter().any(|&score| score > ALONE)
        || pairs[slowed][by] > of_a_pair;
    follows.then_some(())?;

    let pair: Vec<f64> = (0..count).map(|place| f64::from(place == slowed || place == by)).collect();
    let following = waits.scores(&pair);
    let joins = |place: usize| pair[place].max(f64::from(following[place] + pairs[slowed][place] > JOINS));
    let mut sets = vec![all, (0..count).map(joins).collect(), pair];
    sets.dedup();
    Some(sets)
}
