//! Which resources lie inside which pool.
//!
//! A pool that is held for the whole request is around everything. For a pool whose use is measured, no metric says, so it
//! is judged by time: it is around everything if it is held for nearly the whole response, and otherwise around those of
//! the resources whose time fits into its own, the longest first. A connection is not held for the service's own
//! CPU. A wrong guess only misjudges how fast the holding time grows as a resource fills.

use crate::calibrate::calibration::{ClassFit, ResourceFit};
use crate::calibrate::tiers::Tiers;
use crate::stats;
use crate::window::ResourceKind;

/// A pool that is held for this share of the response time is held for all of it.
const WHOLE: f64 = 0.8;
/// A resource fits into a pool if their times, which both have errors, are within this factor.
const FITS: f64 = 1.15;

/// Sets [`ResourceFit::inside`] of every pool.
pub fn nest(resources: &mut [ResourceFit], classes: &[ClassFit], tiers: &Tiers) {
    let rates: Vec<f64> = classes.iter().map(|class| class.rate).collect();
    let work = |resource: &ResourceFit| {
        resource.demands.iter().zip(&rates).map(|(demand, rate)| demand.value * rate).sum::<f64>()
    };
    let works: Vec<f64> = resources.iter().map(work).collect();
    let (mut pools, servers): (Vec<usize>, Vec<usize>) =
        (0..resources.len()).partition(|&index| resources[index].kind.is_pool());
    let delays: Vec<f64> = classes.iter().map(|class| class.delay).collect();
    let response = servers.iter().map(|&index| works[index]).sum::<f64>() + stats::dot(&rates, &delays);
    let is_timed = classes.iter().any(|class| class.observed_mean.is_some());
    let is_whole =
        |kind, work: f64| kind == ResourceKind::RequestPool || (is_timed && work >= WHOLE * response);

    // From the innermost pool outwards.
    let is_request = |index: usize| resources[index].kind == ResourceKind::RequestPool;
    pools.sort_by(|&a, &b| is_request(a).cmp(&is_request(b)).then(works[a].total_cmp(&works[b])));
    let is_own_cpu = |index: usize| tiers.own().is_some_and(|own| own.name == resources[index].name);
    let mut free: Vec<usize> = servers.iter().copied().filter(|&index| !is_own_cpu(index)).collect();
    free.sort_by(|&a, &b| works[b].total_cmp(&works[a]));
    for (place, &pool) in pools.iter().enumerate() {
        resources[pool].whole_request = is_whole(resources[pool].kind, works[pool]);
        resources[pool].inside = if resources[pool].whole_request {
            servers.iter().chain(&pools[..place]).copied().collect()
        } else {
            let mut room = FITS * works[pool];
            let fits = |&mut index: &mut usize| {
                works[index] <= room && {
                    room -= works[index];
                    true
                }
            };
            free.extract_if(.., fits).collect()
        };
    }
}
