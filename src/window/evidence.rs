//! Tests of whether a resource's metric belongs to some requests, and whether it has the size that it is given.
//!
//! They use no fitted model and no knowledge of any program, so `init`, `check` and the daemon share them. Each finds
//! a gross mistake, such as an exporter's own CPU, and stays silent on anything that a real service commonly does.

use crate::stats::{TINY, mean, median, quantile};
use crate::words::{number, percent, seconds};

/// Fewer requests or intervals than these support no verdict.
const LEAST_REQUESTS: f64 = 100.0;
const LEAST_INTERVALS: usize = 12;
/// No server that counts its requests spends less CPU time than this on one, in seconds.
const LEAST_COST: f64 = 5e-6;
/// A process that works for less than this share of its requests' time mostly waits, or only reports on them.
const LEAST_WORKING_SHARE: f64 = 0.01;
/// A timer of whole requests covers more than this share of the work that they add.
const LEAST_TIMED_SHARE: f64 = 0.2;
/// Below this utilization there would be room for a hundredfold. It is doubted from this rate on.
const HUNDREDFOLD: f64 = 0.01;
const REAL_TRAFFIC: f64 = 10.0;
/// The elasticity of work to traffic is 1 where all work is the requests'. These bound a CPU that follows them, and
/// one that does not.
const FOLLOWING: f64 = 0.3;
const UNMOVED: f64 = 0.15;
/// The standard errors by which a slope must be above 0, or below a bound.
const ERRORS: f64 = 4.0;
/// A resource that has been this busy has the size that it is given, near enough.
pub const NEARLY_FULL: f64 = 0.7;
/// Response times this many times the calm ones show a queue, if a request is in progress on average.
const QUEUED: f64 = 3.0;
/// Readings of one level agree within this share.
const LEVEL: f64 = 0.1;
/// A counter is too coarse if one tick is this share of what it grows in an interval, and longer than a kernel's tick.
const COARSE: f64 = 0.2;
const KERNEL_TICKS: f64 = 0.05;

/// One resource and the requests during one interval, for each of its replicas.
#[derive(Debug, Clone, Copy)]
pub struct Observation {
    pub duration: f64,
    /// Requests a second.
    pub rate: f64,
    /// Busy servers, and all servers.
    pub work: f64,
    pub servers: f64,
    /// The mean response time, where it is measured.
    pub latency: Option<f64>,
}

/// A reason to doubt a resource's metric or its size.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Suspicion {
    /// The traffic varies, and the work does not vary with it.
    Unmoved,
    /// A request costs these seconds.
    Cheap(f64),
    /// It works for this share of the time that the requests take.
    Waiting(f64),
    /// Each further request adds the first number of seconds of work, and is timed at the second.
    Untimed(f64, f64),
    /// Its highest utilization under real traffic.
    Idle(f64),
    /// The work stops at the first number of servers, of the second, while response times grow.
    Flat(f64, f64),
    /// Its counter moves in steps of these seconds.
    Coarse(f64),
}

impl Suspicion {
    /// From the totals of some time: the requests, the seconds of work, and the seconds that the requests took.
    pub fn of_totals(requests: f64, work: f64, time: Option<f64>) -> Option<Self> {
        match time.map(|time| work / time) {
            _ if requests < LEAST_REQUESTS || !work.is_finite() => None,
            _ if work < LEAST_COST * requests => Some(Self::Cheap(work / requests)),
            Some(share) if share < LEAST_WORKING_SHARE => Some(Self::Waiting(share)),
            _ => None,
        }
    }

    /// Whether it suggests that the resource or the requests are another process's.
    pub fn is_of_identity(self) -> bool {
        !matches!(self, Self::Flat(..) | Self::Coarse(_))
    }

    /// What was seen of a resource, and what to do about it.
    pub fn in_words(self, resource: &str) -> (String, &'static str) {
        const WHOSE: &str = "It may be an exporter's own CPU, or the requests may be probes. If the work is done \
                             elsewhere, give `loadline init` that CPU with --cpu.";
        const WAITS: &str = "Either they wait for something else, which then sets the limit, or this is a monitor's \
                             own CPU. If the work is done elsewhere, give `loadline init` that CPU with --cpu.";
        match self {
            Self::Unmoved => (format!("{resource} does not rise and fall with the requests"), WHOSE),
            Self::Cheap(cost) => (format!("a request costs {resource} only {}", seconds(cost)), WHOSE),
            Self::Waiting(share) => (
                format!("{resource} works for only {} of the time that the requests take", percent(share)),
                WAITS,
            ),
            Self::Untimed(cost, time) => (
                format!("a request costs {resource} {}, but is timed at {}", seconds(cost), seconds(time)),
                "The metric may time one step within the requests. If another counts them whole, use that.",
            ),
            Self::Idle(load) => (
                format!(
                    "{resource} is at most {} busy, which would be room for a hundred times the traffic",
                    percent(load)
                ),
                "Check that it is the service's own, and that `servers` is no more than it may use.",
            ),
            Self::Flat(level, servers) => (
                format!(
                    "{resource} levels off at {} of its {} servers while response times grow",
                    number(level),
                    number(servers)
                ),
                "A CPU limit or a single thread does that. If there is one, write it under `servers`.",
            ),
            Self::Coarse(tick) => (
                format!(
                    "the counter of {resource} moves in steps of {}, so each sample of it is rough",
                    seconds(tick)
                ),
                "Set a longer `interval`.",
            ),
        }
    }
}

/// The observations of one resource, in time order.
pub struct Evidence(pub Vec<Observation>);

impl Evidence {
    /// Every reason for doubt, the weightiest first.
    pub fn suspicions(&self) -> impl Iterator<Item = Suspicion> {
        let unmoved = self.elasticity().filter(|(value, error)| value + ERRORS * error < UNMOVED);
        let totals =
            Suspicion::of_totals(self.total(|one| one.rate), self.total(|one| one.work), self.time());
        [
            self.plateau(),
            unmoved.map(|_| Suspicion::Unmoved),
            totals.or_else(|| self.untimed()).or_else(|| self.idleness()),
            self.tick(),
        ]
        .into_iter()
        .flatten()
    }

    /// Whether the work is shown to be that of the requests: it follows them, or it fills much of the time that they
    /// take, as an unrelated CPU would only by chance.
    pub fn ties_work_to_requests(&self) -> bool {
        let follows = self.elasticity().is_some_and(|(value, error)| value > FOLLOWING.max(ERRORS * error));
        let is_substantial = self.peak() > 0.5 * FOLLOWING;
        let fills = self.working_share().is_some_and(|share| (0.5..1.5).contains(&share)) && is_substantial;
        // A monitor's CPU follows the requests too, but stays far from full.
        let is_too_small = !is_substantial && self.suspicions().any(Suspicion::is_of_identity);
        (follows || fills) && self.0.len() >= LEAST_INTERVALS && !is_too_small && self.untimed().is_none()
    }

    /// The work over the time that the requests take.
    pub fn working_share(&self) -> Option<f64> {
        Some(self.total(|one| one.work) / self.time()?)
    }

    /// The most servers that were busy, over four intervals.
    pub fn peak(&self) -> f64 {
        let means =
            self.0.windows(self.0.len().clamp(1, 4)).filter_map(|run| mean(run.iter().map(|one| one.work)));
        means.fold(0.0, f64::max)
    }

    fn total(&self, rate: impl Fn(&Observation) -> f64) -> f64 {
        self.0.iter().map(|one| rate(one) * one.duration).sum()
    }

    fn time(&self) -> Option<f64> {
        Some(self.total(|one| one.rate * one.latency.unwrap_or(0.0))).filter(|time| *time > 0.0)
    }

    /// The least-squares slope of work on rate, as an elasticity at their means, and its standard error.
    fn elasticity(&self) -> Option<(f64, f64)> {
        let all = || self.0.iter();
        let (rate, work) = (mean(all().map(|one| one.rate))?, mean(all().map(|one| one.work))?);
        let squares: f64 = all().map(|one| (one.rate - rate).powi(2)).sum();
        let slope = all().map(|one| (one.rate - rate) * (one.work - work)).sum::<f64>() / squares;
        let left: f64 = all().map(|one| (one.work - work - slope * (one.rate - rate)).powi(2)).sum();
        let error = (left / (self.0.len() as f64 - 2.0) / squares).sqrt();
        let varies = squares > 1e-4 * rate * rate * self.0.len() as f64;
        (self.0.len() >= LEAST_INTERVALS && varies && work > TINY)
            .then(|| (slope * rate / work, error * rate / work))
    }

    fn untimed(&self) -> Option<Suspicion> {
        let ((elasticity, error), requests) = (self.elasticity()?, self.total(|one| one.rate));
        let (cost, time) = (elasticity * self.total(|one| one.work) / requests, self.time()? / requests);
        (elasticity > ERRORS * error && time < LEAST_TIMED_SHARE * cost)
            .then_some(Suspicion::Untimed(cost, time))
    }

    fn idleness(&self) -> Option<Suspicion> {
        let load = self.peak() / self.0.last()?.servers;
        let has_traffic =
            self.total(|one| one.rate) >= LEAST_REQUESTS.max(REAL_TRAFFIC * self.total(|_| 1.0));
        (has_traffic && load < HUNDREDFOLD).then_some(Suspicion::Idle(load))
    }

    /// The level at which the work stands whenever requests queue, if it is the highest and yet far from full.
    fn plateau(&self) -> Option<Suspicion> {
        let calm = quantile(self.0.iter().filter_map(|one| one.latency), 0.2)?;
        let (queued, rest): (Vec<&Observation>, Vec<_>) = self.0.iter().partition(|one| {
            one.latency.is_some_and(|latency| latency > (QUEUED * calm).max(1.0 / one.rate))
        });
        let (level, servers) = (median(queued.iter().map(|one| one.work))?, self.0.last()?.servers);
        let at_level = queued.iter().filter(|one| (one.work / level - 1.0).abs() <= LEVEL).count();
        let is_ceiling = self.peak() <= (1.0 + LEVEL) * level
            && median(rest.iter().map(|one| one.work))? < (1.0 - 2.0 * LEVEL) * level;
        let is_flat = 2 * at_level >= LEAST_INTERVALS && 4 * at_level >= 3 * queued.len();
        (is_flat && is_ceiling && level < NEARLY_FULL * servers).then_some(Suspicion::Flat(level, servers))
    }

    /// The smallest difference between the counter's growths, if they are all multiples of it.
    fn tick(&self) -> Option<Suspicion> {
        let mut growths: Vec<f64> = self.0.iter().map(|one| one.work * one.duration).collect();
        growths.sort_by(f64::total_cmp);
        let gaps = growths.windows(2).map(|pair| pair[1] - pair[0]).filter(|gap| *gap > KERNEL_TICKS);
        let tick = gaps.reduce(f64::min)?;
        let are_multiples =
            growths.iter().all(|growth| (growth / tick - (growth / tick).round()).abs() < 0.03);
        let is_coarse = tick > COARSE * mean(growths.iter().copied())?;
        (growths.len() >= LEAST_INTERVALS && are_multiples && is_coarse).then_some(Suspicion::Coarse(tick))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Traffic that swings between 10 and 90 req/s, on four cores, with the work and the latency of a rate.
    fn evidence(server: impl Fn(f64, f64) -> (f64, f64)) -> Evidence {
        let one = |step: u32| {
            let (rate, noise) =
                (50.0 + 40.0 * (f64::from(step) / 7.0).sin(), 1.0 + 0.02 * f64::from(step * step).sin());
            let (work, latency) = server(rate, noise);
            Observation { duration: 5.0, rate, work, servers: 4.0, latency: Some(latency) }
        };
        Evidence((0..100).map(one).collect())
    }

    #[test]
    fn a_server_s_own_cpu_is_tied_to_its_requests_and_not_doubted() {
        for latency in [0.012, 0.3] {
            let own = evidence(|rate, noise| ((0.05 + 0.01 * rate) * noise, latency));
            assert!(own.ties_work_to_requests());
            assert_eq!(own.suspicions().next(), None);
        }
    }

    #[test]
    fn another_process_s_cpu_is_doubted_and_not_tied() {
        let unrelated = evidence(|_, noise| (0.3 * noise, 0.05));
        let monitor = evidence(|rate, noise| (2e-4 * rate * noise, 0.2));
        let exporter = evidence(|rate, noise| (1e-6 * rate * noise, 1e-5));
        let large = evidence(|rate, noise| (2e-4 * rate * noise, 1e-3));
        assert_eq!(unrelated.suspicions().next(), Some(Suspicion::Unmoved));
        assert!(matches!(monitor.suspicions().next(), Some(Suspicion::Waiting(_))));
        assert!(matches!(exporter.suspicions().next(), Some(Suspicion::Cheap(_))));
        assert!(matches!(large.suspicions().next(), Some(Suspicion::Idle(_))));
        assert!(![unrelated, monitor, exporter].iter().any(Evidence::ties_work_to_requests));
    }

    #[test]
    fn a_timer_of_one_step_is_not_tied_though_the_work_follows_it() {
        let step = evidence(|rate, noise| (0.01 * rate * noise, 5e-5));
        assert!(
            matches!(step.suspicions().next(), Some(Suspicion::Untimed(..))) && !step.ties_work_to_requests()
        );
    }

    #[test]
    fn a_limit_below_the_given_size_shows_as_a_level() {
        let limited =
            evidence(|rate, noise| ((0.01 * rate).min(0.75) * noise, if rate > 75.0 { 0.4 } else { 0.012 }));
        assert!(
            matches!(limited.suspicions().next(), Some(Suspicion::Flat(level, _)) if (level - 0.75).abs() < 0.02)
        );
        let slow_callee =
            evidence(|rate, noise| (0.01 * rate * noise, if noise > 1.01 { 0.4 } else { 0.012 }));
        assert_eq!(slow_callee.suspicions().next(), None);
    }

    #[test]
    fn a_counter_of_whole_seconds_is_coarse() {
        let whole = evidence(|rate, _| ((0.01 * rate * 5.0).round() / 5.0, 0.012));
        assert!(
            matches!(whole.suspicions().next(), Some(Suspicion::Coarse(tick)) if (tick - 1.0).abs() < 1e-9)
        );
    }
}
