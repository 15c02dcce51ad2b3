//! Response times as evidence for demands, as far as the utilization agrees with them.
//!
//! Response times can pin down demands that regression cannot, and can be wrong by any amount: they
//! include waits elsewhere, and a handler's timer misses the run queue. So several accounts of them are
//! tried, each with exceptions for the classes that do not fit it, beside the account that they bound
//! demands and no more. The result is the average of all accounts, weighted by how well each predicts
//! the regression, so doubt about which one holds ends up in the intervals.

use super::belief::{Belief, Normal, Positive};
use super::prior::{OUTSIDE_THE_TIMER, Priors};
use super::timing::{ClassTiming, Measured, Timing};
use crate::calibrate::stats::weighted_mean;

/// Ways in which response times may follow from demands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Account {
    /// Response time is demand times the stretch of a shared server at the measured utilization.
    Shared,
    /// It is demand times some stretch: arrivals are bursty, or the servers fewer than stated.
    Proportional,
    /// It includes waits elsewhere, but rises with load in proportion to demand.
    Rising,
    /// It is demand plus a wait that all classes have in common.
    Queued,
    /// It is an upper limit, roughly.
    Limit,
}

/// Demands and background from all the evidence.
#[derive(Debug, Clone)]
pub struct Combined {
    pub belief: Belief,
    /// Under the likeliest account, without the priors.
    pub unconstrained: Belief,
    /// The likeliest account. `None` without response times.
    pub account: Option<Account>,
    /// The classes whose response times that account uses.
    pub agreeing: usize,
    /// The chance that all classes wait in one line.
    pub queued: f64,
}

/// demand = `offset` + `factor` × the account's common unknown + `per_background` × background, give or take.
#[derive(Debug, Clone, Copy)]
struct Link {
    class: usize,
    offset: f64,
    factor: f64,
    per_background: f64,
    variance: f64,
    /// The log of how much likelier the class's rise with load is if the link holds.
    support: f64,
}

struct Candidate {
    account: Account,
    chance: f64,
    common: Normal,
    links: Vec<Link>,
}

struct Outcome {
    account: Account,
    agreeing: usize,
    log_weight: f64,
    unconstrained: Belief,
    belief: Belief,
}

pub fn combine(regression: &Belief, values: &[f64], priors: &Priors, timing: Option<&Timing>) -> Combined {
    let timed = |class: usize| timing.and_then(|timing| timing.classes.get(class)?.as_ref());
    let limits: Vec<Positive> = (priors.each.iter().enumerate())
        .map(|(class, prior)| {
            timed(class).map_or_else(|| prior.clone(), |timing| priors.within(class, timing.mean))
        })
        .collect();
    let mut belief = regression.clone();
    let log_weight = 0.3_f64.ln() + belief.constrain(&limits.iter().collect::<Vec<_>>());
    let limit = Outcome {
        account: Account::Limit,
        agreeing: 0,
        log_weight,
        unconstrained: regression.clone(),
        belief,
    };

    let mut outcomes = Vec::new();
    if let Some(timing) = timing {
        let timed_classes = timing.classes.iter().flatten().count();
        for candidate in candidates(timing, values, priors) {
            explore(regression, &limits, timed_classes, candidate, &mut outcomes);
        }
    }
    outcomes.retain(|outcome| {
        outcome.log_weight.is_finite() && outcome.belief.mean.iter().all(|value| value.is_finite())
    });
    let best = outcomes
        .iter()
        .fold(&limit, |best, other| if other.log_weight > best.log_weight { other } else { best });
    let weight = |outcome: &Outcome| (outcome.log_weight - best.log_weight).exp();
    let all = || outcomes.iter().chain([&limit]).filter(|outcome| weight(outcome) > 1e-4);
    let parts: Vec<(f64, &Belief)> = all().map(|outcome| (weight(outcome), &outcome.belief)).collect();
    Combined {
        belief: Belief::blend(&parts).unwrap_or_else(|| limit.belief.clone()),
        unconstrained: best.unconstrained.clone(),
        account: timing.map(|_| best.account),
        agreeing: best.agreeing,
        queued: weighted_mean(
            all().map(|outcome| (f64::from(outcome.account == Account::Queued), weight(outcome))),
        )
        .unwrap_or(0.0),
    }
}

/// Weighs an account with all its links, then with the worst-fitting ones dropped in turn.
fn explore(
    regression: &Belief,
    limits: &[Positive],
    timed: usize,
    mut candidate: Candidate,
    outcomes: &mut Vec<Outcome>,
) {
    const MOST_ROUNDS: usize = 6;
    let (background, common) = (regression.len() - 1, regression.len());
    let least_links = if candidate.account == Account::Shared { 1 } else { 2 };
    let flat = Positive::default();
    for _ in 0..MOST_ROUNDS {
        if candidate.links.len() < least_links {
            return;
        }
        // Where some classes do not fit, those that seem to are trusted less too.
        let exceptions = timed - candidate.links.len();
        let doubt = if exceptions > 0 && candidate.account != Account::Rising { 3.0 } else { 1.0 };
        let terms =
            |link: &Link| [(link.class, 1.0), (common, -link.factor), (background, -link.per_background)];
        let mut belief =
            regression.extended(Normal { variance: doubt * candidate.common.variance, ..candidate.common });
        let mut log_weight = candidate.chance.ln() + log_chance_of_exceptions(exceptions, timed);
        let mut priors: Vec<&Positive> = limits.iter().collect();
        for link in &candidate.links {
            log_weight +=
                belief.observe(&terms(link), Normal { mean: link.offset, variance: doubt * link.variance });
            priors[link.class] = &flat;
        }
        // One class always agrees with itself.
        let supports = || candidate.links.iter().map(|link| link.support);
        log_weight += supports().sum::<f64>() - supports().fold(0.0, f64::max);
        let unconstrained = belief.first(common);
        log_weight += belief.constrain(&priors);
        let (account, agreeing) = (candidate.account, candidate.links.len());
        outcomes.push(Outcome { account, agreeing, log_weight, unconstrained, belief: belief.first(common) });

        // How far each link is from what all the other evidence says, in standard deviations.
        let misfit = |link: &Link| {
            let (fitted, variance) = (belief.of_sum(&terms(link)), doubt * link.variance);
            (fitted.mean - link.offset).abs() / (variance - fitted.variance).max(1e-4 * variance).sqrt()
        };
        let worst = candidate.links.iter().map(misfit).fold(0.0, f64::max);
        if worst < 2.0 {
            return;
        }
        let limit = if candidate.links.len() > 4 { (0.7 * worst).max(worst.min(3.0)) } else { worst };
        candidate.links.retain(|link| misfit(link) < limit);
    }
}

/// Half of the systems that fit an account have no exception; in the rest, any number is as likely.
fn log_chance_of_exceptions(exceptions: usize, classes: usize) -> f64 {
    let ways = statrs::function::factorial::ln_binomial(classes as u64, exceptions as u64);
    0.5_f64.ln() - if exceptions == 0 { 0.0 } else { (classes as f64).ln() + ways }
}

fn candidates(timing: &Timing, values: &[f64], priors: &Priors) -> [Candidate; 4] {
    /// How closely response times follow demands even where an account holds.
    const CLOSENESS: f64 = 0.02;
    let timed =
        || timing.classes.iter().enumerate().filter_map(|(class, timing)| Some((class, timing.as_ref()?)));
    let link = |class, support| Link {
        class,
        offset: 0.0,
        factor: 0.0,
        per_background: 0.0,
        variance: 0.0,
        support,
    };
    let variance = |measured: Measured| {
        measured.error.powi(2) + (CLOSENESS * measured.value).powi(2) + OUTSIDE_THE_TIMER.powi(2)
    };

    let in_proportion = supports(timing, |class| class.mean);
    let proportional: Vec<Link> = timed()
        .filter_map(|(class, timing)| {
            Some(Link {
                factor: timing.if_shared.value,
                variance: variance(timing.if_shared),
                ..link(class, in_proportion[class]?)
            })
        })
        .collect();
    // The stretch counts the background as competing for the servers. Work at low priority does not.
    let yielded = 0.5 * timing.stretch_slope;
    let background =
        values.last().copied().unwrap_or(0.0).min(0.1 * priors.ceilings.last().copied().unwrap_or(0.0));
    let possible = proportional.iter().filter(|link| link.factor < 1.5 * priors.ceilings[link.class]);
    let shared = possible.map(|link| Link { per_background: yielded * link.factor, ..*link }).collect();
    let shared_variance = CLOSENESS.powi(2) + timing.common_error.powi(2) + (yielded * background).powi(2);

    let rising = timed().filter_map(|(class, timing)| {
        let rise = timing.rise.filter(|rise| rise.value > 4.0 * rise.error)?;
        let unstretched = timing.if_shared.value / timing.mean;
        let variance = (rise.error.powi(2) + (0.1 * rise.value).powi(2)) * unstretched.powi(2)
            + OUTSIDE_THE_TIMER.powi(2);
        Some(Link { factor: rise.value * unstretched, variance, ..link(class, 0.0) })
    });

    let alike = supports(timing, |_| 1.0);
    let queued = timed().filter_map(|(class, own)| {
        let variance = own.if_queued.error.powi(2)
            + (0.5 * CLOSENESS * own.if_queued.value).powi(2)
            + OUTSIDE_THE_TIMER.powi(2);
        Some(Link { offset: own.if_queued.value, factor: -1.0, variance, ..link(class, alike[class]?) })
    });
    let wait = Normal { mean: 0.85 * timing.wait, variance: (0.45 * timing.wait).powi(2) + 1e-18 };
    let any_stretch = Normal { mean: 0.7, variance: 0.16 };
    [
        Candidate {
            account: Account::Shared,
            chance: 0.4,
            common: Normal { mean: 1.0, variance: shared_variance },
            links: shared,
        },
        Candidate { account: Account::Proportional, chance: 0.08, common: any_stretch, links: proportional },
        Candidate { account: Account::Rising, chance: 0.07, common: any_stretch, links: rising.collect() },
        Candidate { account: Account::Queued, chance: 0.15, common: wait, links: queued.collect() },
    ]
}

/// By class, the log of the support for its response time rising with load in proportion to `size`, as
/// the others' do. `None` where it plainly rises less: it is mostly waiting for something else.
fn supports(timing: &Timing, size: impl Fn(&ClassTiming) -> f64) -> Vec<Option<f64>> {
    const CLOSENESS: f64 = 0.06;
    let relative = |class: &ClassTiming| {
        class.rise.map(|rise| Measured { value: rise.value / size(class), error: rise.error / size(class) })
    };
    let rises: Vec<Option<Measured>> = timing.classes.iter().map(|class| relative(class.as_ref()?)).collect();
    let steepest = rises.iter().flatten().map(|rise| rise.value - 2.5 * rise.error).fold(0.0, f64::max);
    let keeps_up = |rise: &Measured| rise.value + 2.5 * rise.error > 0.85 * steepest;
    let variance = |rise: &Measured| rise.error.powi(2) + (CLOSENESS * steepest).powi(2);
    let usual = weighted_mean(
        rises.iter().flatten().filter(|rise| keeps_up(rise)).map(|rise| (rise.value, variance(rise).recip())),
    );
    let support = |rise: &Option<Measured>| match (rise, usual) {
        (Some(rise), _) if !keeps_up(rise) => None,
        (Some(rise), Some(usual)) if steepest > 0.0 => {
            let if_linked = Normal { mean: usual, variance: variance(rise) };
            let otherwise =
                Normal { mean: 0.6 * usual, variance: rise.error.powi(2) + (0.5 * usual).powi(2) };
            Some(if_linked.log_density(rise.value) - otherwise.log_density(rise.value))
        }
        _ => Some(0.0),
    };
    rises.iter().map(support).collect()
}
