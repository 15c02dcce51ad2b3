//! Response times as evidence for demands, by Bayesian model averaging (Hoeting, Madigan, Raftery and Volinsky, 1999).
//!
//! Response times can pin down demands that regression cannot, and can be wrong by any amount: they include waits
//! elsewhere, and a handler's timer misses the run queue. So each [`Hypothesis`] links the demands to the response times
//! `R_c` through one common unknown, and classes that do not fit it are dropped one by one (backward elimination). Each
//! variant is weighted by its marginal likelihood under the regression, and the result is their mixture, so that doubt
//! about which one holds ends up in the intervals.
//!
//! It is unsound where waits elsewhere happen to be in proportion to the demands, and the regression is too weak to object.

use super::prior::{OUTSIDE_THE_TIMER, Priors};
use super::response_times::{ClassTimes, Measured, ResponseTimes};
use crate::stats::{Gaussian, Normal, Positive, Z95, weighted_mean};

/// Ways in which response times may follow from demands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hypothesis {
    /// `R_c = D_c × stretch(U)`: a shared server.
    Shared,
    /// `R_c = D_c × s`, for any s: arrivals are bursty, or the servers fewer than stated.
    Proportional,
    /// `R_c = D_c + W`: all classes wait in one line.
    Queued,
    /// `R_c = D_c`, less a little: an event loop, whose timers start when a request leaves the line.
    Unqueued,
    /// `R_c` is only a rough upper limit on `D_c`.
    Limit,
}

impl Hypothesis {
    /// A judgement of how common each is. The data soon outweigh it.
    fn prior_probability(self) -> f64 {
        match self {
            Self::Shared => 0.35,
            Self::Proportional => 0.1,
            Self::Queued => 0.15,
            Self::Unqueued => 0.1,
            Self::Limit => 0.3,
        }
    }
}

/// How closely response times follow demands even where a hypothesis holds.
const CLOSENESS: f64 = 0.02;
/// `stretch(U) / s`: bursts make the stretch up to several times that of Poisson arrivals.
const ANY_STRETCH: Normal = Normal { mean: 0.7, variance: 0.16 };
/// `W` over that of exponential service, and its deviation: `(1 + scv) / 2` for an scv from 0 to 2.
const WAIT: (f64, f64) = (0.85, 0.45);
/// The stretch counts the background as competing for the servers, which work at low priority does not. This share of it
/// is expected to yield, give or take as much. The allowance stops at a background of the second share of the work.
const YIELDING: (f64, f64) = (0.5, 0.1);
/// From this stretch, a queue is long enough for its absence to show.
pub const QUEUE_SHOWS: f64 = 1.15;
/// The elasticity of response times that show no queue, and of all others.
const WITHOUT_QUEUE: Normal = Normal { mean: 0.0, variance: 0.04 };
const WITH_QUEUE: Normal = Normal { mean: 0.8, variance: 0.25 };
/// An event loop's timer misses its framework's and its garbage collector's work, which is up to this share of a demand.
const UNTIMED_SHARE: f64 = 0.06;
/// A closed workload with the gain g has a stretch that is shorter by about `1 + g / (1 − g)`, with this relative error.
const CLOSED_ERROR: f64 = 1.0;
/// Rounds of elimination. One stops when no link is [`Z95`] deviations off.
const MOST_ROUNDS: usize = 6;
/// With more links than this, a round drops all that are nearly as far off as the worst, or beyond three deviations.
const FEW_LINKS: usize = 4;
const NEARLY_AS_BAD: f64 = 0.7;
const PLAINLY_OFF: f64 = 3.0;
/// Variants less likely than this, relative to the best, are left out of the mixture.
const NEGLIGIBLE: f64 = 1e-4;
/// How closely linked classes rise alike with load, and the errors and the share of the steepest by which one may lag.
const RISE_CLOSENESS: f64 = 0.06;
const RISE_ERRORS: f64 = 2.5;
const KEEPS_UP: f64 = 0.85;
/// The rise of a class that is not linked, relative to that of those that are: anything from none to as much.
const UNLINKED_RISE: (f64, f64) = (0.6, 0.5);

/// The demands and the background from all the evidence.
#[derive(Debug, Clone)]
pub struct Average {
    pub posterior: Gaussian,
    /// Under the likeliest variant, without the priors.
    pub unconstrained: Gaussian,
    /// The likeliest. `None` without response times.
    pub hypothesis: Option<Hypothesis>,
    /// The classes whose response times it uses.
    pub agreeing: usize,
    /// The probability that all classes wait in one line, within the timer or in front of it.
    pub queued: f64,
}

/// demand = `offset` + `factor` × the common unknown + `per_background` × background, with this `variance`.
#[derive(Debug, Clone, Copy, Default)]
struct Link {
    class: usize,
    offset: f64,
    factor: f64,
    per_background: f64,
    variance: f64,
    /// The log Bayes factor for the link, from the class's rise with load.
    support: f64,
}

struct Candidate {
    hypothesis: Hypothesis,
    /// The log Bayes factor for it, from the elasticity.
    support: f64,
    common: Normal,
    links: Vec<Link>,
}

struct Variant {
    hypothesis: Hypothesis,
    agreeing: usize,
    log_weight: f64,
    unconstrained: Gaussian,
    posterior: Gaussian,
}

/// `feedback` is the gain of a closed workload.
pub fn average(
    regression: &Gaussian,
    values: &[f64],
    priors: &Priors,
    times: Option<&ResponseTimes>,
    feedback: Option<Normal>,
) -> Average {
    let timed = |class: usize| times.and_then(|times| times.classes.get(class)?.as_ref());
    let limits: Vec<Positive> = (priors.each.iter().enumerate())
        .map(|(class, prior)| {
            timed(class).map_or_else(|| prior.clone(), |times| priors.within(class, times.mean))
        })
        .collect();
    let mut posterior = regression.clone();
    let log_weight =
        Hypothesis::Limit.prior_probability().ln() + posterior.constrain(&limits.iter().collect::<Vec<_>>());
    let limit = Variant {
        hypothesis: Hypothesis::Limit,
        agreeing: 0,
        log_weight,
        unconstrained: regression.clone(),
        posterior,
    };

    let mut variants = Vec::new();
    if let Some(times) = times {
        for candidate in candidates(times, values, priors, feedback) {
            eliminate(regression, &limits, times.classes.iter().flatten().count(), candidate, &mut variants);
        }
    }
    variants.retain(|variant| {
        variant.log_weight.is_finite() && variant.posterior.mean.iter().all(|value| value.is_finite())
    });
    let best = variants
        .iter()
        .fold(&limit, |best, other| if other.log_weight > best.log_weight { other } else { best });
    let weight = |variant: &Variant| (variant.log_weight - best.log_weight).exp();
    let all = || variants.iter().chain([&limit]).filter(|variant| weight(variant) > NEGLIGIBLE);
    let parts: Vec<(f64, &Gaussian)> = all().map(|variant| (weight(variant), &variant.posterior)).collect();
    let probability = |hypothesis| {
        weighted_mean(all().map(|variant| (f64::from(variant.hypothesis == hypothesis), weight(variant))))
    };
    Average {
        posterior: Gaussian::of_mixture(&parts).unwrap_or_else(|| limit.posterior.clone()),
        unconstrained: best.unconstrained.clone(),
        hypothesis: times.map(|_| best.hypothesis),
        agreeing: best.agreeing,
        queued: [Hypothesis::Queued, Hypothesis::Unqueued].into_iter().filter_map(probability).sum(),
    }
}

/// Weighs a hypothesis with all its links, then with the worst-fitting ones dropped in turn.
fn eliminate(
    regression: &Gaussian,
    limits: &[Positive],
    timed: usize,
    mut candidate: Candidate,
    variants: &mut Vec<Variant>,
) {
    let (hypothesis, background, common) = (candidate.hypothesis, limits.len() - 1, regression.len());
    // Where the common unknown is free, one class alone says nothing.
    let least_links = if matches!(hypothesis, Hypothesis::Shared | Hypothesis::Unqueued) { 1 } else { 2 };
    let terms = |link: &Link| [(link.class, 1.0), (common, -link.factor), (background, -link.per_background)];
    let flat = Positive::default();
    for _ in 0..MOST_ROUNDS {
        let links = &candidate.links;
        if links.len() < least_links {
            return;
        }
        let mut posterior = regression.extended(candidate.common);
        let mut log_weight = hypothesis.prior_probability().ln()
            + candidate.support
            + log_prior_of_exceptions(timed - links.len(), timed);
        let mut priors: Vec<&Positive> = limits.iter().collect();
        for link in links {
            log_weight +=
                posterior.observe(&terms(link), Normal { mean: link.offset, variance: link.variance });
            priors[link.class] = &flat;
        }
        // Rises are compared with each other, so the class that sets their level gives no support.
        let supports = || links.iter().map(|link| link.support);
        log_weight += supports().sum::<f64>() - supports().fold(0.0, f64::max);
        let unconstrained = posterior.first(common);
        log_weight += posterior.constrain(&priors);
        variants.push(Variant {
            hypothesis,
            agreeing: links.len(),
            log_weight,
            unconstrained,
            posterior: posterior.first(common),
        });

        // The studentized residual: how far a link is from what all the other evidence says.
        let misfit = |link: &Link| {
            let fitted = posterior.of_sum(&terms(link));
            (fitted.mean - link.offset).abs()
                / (link.variance - fitted.variance).max(NEGLIGIBLE * link.variance).sqrt()
        };
        let worst = links.iter().map(misfit).fold(0.0, f64::max);
        if worst < Z95 {
            return;
        }
        let limit =
            if links.len() > FEW_LINKS { (NEARLY_AS_BAD * worst).max(worst.min(PLAINLY_OFF)) } else { worst };
        candidate.links.retain(|link| misfit(link) < limit);
    }
}

/// Half of the systems that fit a hypothesis have no exception; in the rest, any number is as likely.
fn log_prior_of_exceptions(exceptions: usize, classes: usize) -> f64 {
    let ways = statrs::function::factorial::ln_binomial(classes as u64, exceptions as u64);
    -std::f64::consts::LN_2 - if exceptions == 0 { 0.0 } else { (classes as f64).ln() + ways }
}

fn candidates(
    times: &ResponseTimes,
    values: &[f64],
    priors: &Priors,
    feedback: Option<Normal>,
) -> Vec<Candidate> {
    let timed =
        || times.classes.iter().enumerate().filter_map(|(class, times)| Some((class, times.as_ref()?)));
    let variance = |measured: Measured, closeness: f64| {
        measured.error.powi(2) + (closeness * measured.value).powi(2) + OUTSIDE_THE_TIMER.powi(2)
    };

    let in_proportion = supports(times, |class| class.mean);
    let proportional = timed().filter_map(|(class, own)| {
        let (factor, variance) = (own.if_shared.value, variance(own.if_shared, CLOSENESS));
        Some(Link { class, factor, variance, support: in_proportion[class]?, ..Link::default() })
    });
    let proportional: Vec<Link> = proportional.collect();

    let yielded = YIELDING.0 * times.stretch_slope;
    let background = values[times.classes.len()].min(YIELDING.1 * priors.ceilings[times.classes.len()]);
    let possible = proportional.iter().filter(|link| priors.allows(link.class, link.factor));
    let shared = possible.map(|link| Link { per_background: yielded * link.factor, ..*link }).collect();
    let one = Normal {
        mean: 1.0,
        variance: CLOSENESS.powi(2) + times.common_error.powi(2) + (yielded * background).powi(2),
    };

    // About half of such a response time is the wait, which has its own unknown.
    let alike = supports(times, |_| 1.0);
    let queued = timed().filter_map(|(class, own)| {
        let (offset, variance) = (own.if_queued.value, variance(own.if_queued, CLOSENESS / 2.0));
        Some(Link { class, offset, factor: -1.0, variance, support: alike[class]?, ..Link::default() })
    });
    let wait = Normal { mean: WAIT.0 * times.wait, variance: (WAIT.1 * times.wait + f64::EPSILON).powi(2) };

    let shorter = feedback.map_or(0.0, |gain| gain.mean / (1.0 - gain.mean));
    let doubt = (CLOSED_ERROR * shorter).powi(2) + feedback.map_or(0.0, |gain| gain.variance);
    let closed = |common: Normal| Normal { mean: common.mean + shorter, variance: common.variance + doubt };
    let shortened = wait.mean / (1.0 + shorter).powi(2);
    let closed_wait = Normal { mean: shortened, variance: wait.variance / (1.0 + shorter).powi(2) };
    let candidate = |hypothesis, common, links| Candidate { hypothesis, support: 0.0, common, links };
    let mut candidates = vec![
        candidate(Hypothesis::Shared, closed(one), shared),
        candidate(Hypothesis::Proportional, closed(ANY_STRETCH), proportional),
        candidate(Hypothesis::Queued, closed_wait, queued.collect()),
    ];
    if let Some(elasticity) =
        times.elasticity.filter(|_| times.stretch >= QUEUE_SHOWS && !times.is_quota && feedback.is_none())
    {
        let density = |prior: Normal| {
            Normal { variance: prior.variance + elasticity.error.powi(2), ..prior }
                .log_density(elasticity.value)
        };
        let link = |(class, own): (usize, &ClassTimes)| {
            let variance = variance(Measured { value: own.mean, ..own.if_queued }, UNTIMED_SHARE);
            Link { class, offset: own.mean, factor: 1.0, variance, ..Link::default() }
        };
        let untimed = Normal { mean: OUTSIDE_THE_TIMER, variance: (2.0 * OUTSIDE_THE_TIMER).powi(2) };
        let support = density(WITHOUT_QUEUE) - density(WITH_QUEUE);
        candidates.push(Candidate {
            support,
            ..candidate(Hypothesis::Unqueued, untimed, timed().map(link).collect())
        });
    }
    candidates
}

/// By class, the log Bayes factor for its response time rising with load in proportion to `size`, as the others' do.
/// `None` where it plainly rises less: it is mostly waiting for something else.
fn supports(times: &ResponseTimes, size: impl Fn(&ClassTimes) -> f64) -> Vec<Option<f64>> {
    let relative = |class: &ClassTimes| {
        class.rise.map(|rise| Measured { value: rise.value / size(class), error: rise.error / size(class) })
    };
    let rises: Vec<Option<Measured>> = times.classes.iter().map(|class| relative(class.as_ref()?)).collect();
    let steepest =
        rises.iter().flatten().map(|rise| rise.value - RISE_ERRORS * rise.error).fold(0.0, f64::max);
    let keeps_up = |rise: &Measured| rise.value + RISE_ERRORS * rise.error > KEEPS_UP * steepest;
    let variance = |rise: &Measured| rise.error.powi(2) + (RISE_CLOSENESS * steepest).powi(2);
    let usual = weighted_mean(
        rises.iter().flatten().filter(|rise| keeps_up(rise)).map(|rise| (rise.value, variance(rise).recip())),
    );
    let support = |rise: &Option<Measured>| match (rise, usual) {
        (Some(rise), _) if !keeps_up(rise) => None,
        (Some(rise), Some(usual)) if steepest > 0.0 => {
            let linked = Normal { mean: usual, variance: variance(rise) };
            let unlinked = Normal {
                mean: UNLINKED_RISE.0 * usual,
                variance: rise.error.powi(2) + (UNLINKED_RISE.1 * usual).powi(2),
            };
            Some(linked.log_density(rise.value) - unlinked.log_density(rise.value))
        }
        _ => Some(0.0),
    };
    rises.iter().map(support).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two classes at 10 and 2 req/s, of which the regression knows only that they do 0.4 s of work a second.
    fn averaged(if_shared: [f64; 2]) -> Average {
        let mut regression =
            Gaussian { mean: vec![0.0; 3], covariance: vec![1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1e-10] };
        regression.observe(&[(0, 10.0), (1, 2.0)], Normal { mean: 0.4, variance: 1e-6 });
        let ceilings = vec![0.04, 0.2, 0.4];
        let priors =
            Priors { each: ceilings.iter().map(|&scale| Positive(vec![(1.0, scale)])).collect(), ceilings };
        let class = |value: f64| {
            let [if_shared, if_queued] =
                [value, value / 0.6].map(|value| Measured { value, error: 0.01 * value });
            Some(ClassTimes { mean: value / 0.6, if_shared, if_queued, rise: None })
        };
        let times = ResponseTimes {
            classes: if_shared.map(class).into(),
            common_error: 0.01,
            stretch_slope: 0.0,
            wait: 0.07,
            stretch: 1.0 / 0.6,
            elasticity: None,
            is_quota: false,
        };
        average(&regression, &[0.02, 0.1, 0.0], &priors, Some(&times), None)
    }

    #[test]
    fn times_that_add_up_to_the_work_split_it_and_others_do_not() {
        let agreeing = averaged([0.01, 0.15]);
        assert_eq!((agreeing.hypothesis, agreeing.agreeing), (Some(Hypothesis::Shared), 2));
        assert!((agreeing.posterior.mean[1] / 0.15 - 1.0).abs() < 0.02, "{agreeing:?}");
        let waiting = averaged([0.6, 3.0]);
        assert!(
            waiting.posterior.variance(1).sqrt() > 0.03
                || waiting.hypothesis == Some(Hypothesis::Proportional),
            "{waiting:?}"
        );
        assert_ne!(waiting.hypothesis, Some(Hypothesis::Shared));
    }
}
