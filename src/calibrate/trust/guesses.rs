//! What the config only guesses, and how far the samples have confirmed it.
//!
//! A guess at whose metric something is withholds trust, since any figure could then be wrong. A guess at a size lowers
//! the low end of the limit to the most work that has been seen. What the samples once confirm stays confirmed.

use serde::{Deserialize, Serialize};

use super::checks::Doubt;
use super::state::Trust;
use crate::calibrate::data::Frame;
use crate::calibrate::demand::Demands;
use crate::window::evidence::{Evidence, NEARLY_FULL, Observation, Suspicion};
use crate::window::{Name, ResourceHistory, ResourceKind, Window};

/// Response times in a unit that is wrong by a thousand cannot be within these multiples of the work.
const PLAUSIBLE_TIMES: std::ops::Range<f64> = 0.3..30.0;

/// Something in the config that nobody has confirmed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Guess {
    /// That the metric of requests counts the service's work.
    Requests,
    /// The unit of the response times, where an SLO or a pool rests on them.
    Unit,
    /// That this resource's metric is the service's.
    Work(Name),
    /// This resource's servers or slots.
    Size(Name),
    /// This resource's servers are a CPU request. That is no guess, but what lies beyond it would be.
    Borrowing(Name),
}

impl Guess {
    /// What it is, and on a second line what follows from it.
    pub fn in_words(&self) -> String {
        const WITHHELD: &str =
            "Nothing is predicted until the samples confirm it, or you remove it from `guessed`.";
        match self {
            Self::Requests => format!("the metric of the requests is a guess\n{WITHHELD}"),
            Self::Unit => format!("the unit of the response times is a guess\n{WITHHELD}"),
            Self::Work(name) => format!("the metric of {name} is a guess\n{WITHHELD}"),
            Self::Size(name) => format!(
                "the size of {name} is a guess\n\
                 Only the load that has been seen counts as proven, until you remove it from `guessed`."
            ),
            Self::Borrowing(name) => format!(
                "{name} has no CPU limit, and is measured against its CPU request\n\
                 Whatever it uses beyond that is borrowed from its node."
            ),
        }
    }
}

/// It is stored, so a field added to it needs a default.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Confirmations {
    confirmed: Vec<Guess>,
    /// For each resource of a guessed size, the most servers of a replica that have been busy.
    peaks: Vec<(Name, f64)>,
}

/// What the guesses and the general tests mean for one fit.
#[derive(Debug, Clone, Default)]
pub struct Review {
    doubt: Option<Doubt>,
    caveat: Option<Doubt>,
    proven_servers: Vec<(Name, f64)>,
}

impl Review {
    pub fn applied_to(&self, trust: Trust) -> Trust {
        let words = match &self.doubt {
            Some(doubt) if trust.trusted => Some(doubt),
            _ => self.caveat.as_ref().filter(|_| trust.reason.is_none()),
        };
        Trust {
            trusted: trust.trusted && self.doubt.is_none(),
            reason: words.map(|doubt| doubt.reason.clone()).or(trust.reason),
            advice: words.map(|doubt| doubt.advice.clone()).or(trust.advice),
            proven_servers: self.proven_servers.clone(),
            ..trust
        }
    }
}

fn evidence(frame: &Frame, resource: &ResourceHistory) -> Evidence {
    let observation = |(index, row): (usize, &crate::window::Row)| {
        let (servers, replicas) = (resource.servers(row.number)?, resource.replicas(row.number)?);
        let sum = |values: &[f64]| values.iter().sum::<f64>();
        frame.complete[index].then_some(Observation {
            duration: row.duration,
            rate: sum(frame.throughput(index)) / replicas,
            work: resource.utilization(row.number)? * servers,
            servers,
            latency: Some(sum(frame.present(index)) / sum(frame.timed(index)))
                .filter(|mean| mean.is_finite()),
        })
    };
    Evidence(frame.rows.iter().enumerate().filter_map(observation).collect())
}

fn doubt_of(suspicion: Suspicion, resource: &str) -> Doubt {
    let (reason, advice) = suspicion.in_words(resource);
    Doubt { reason, advice: advice.into() }
}

impl Confirmations {
    pub fn review(&mut self, guesses: &[Guess], window: &Window, frame: &Frame, fits: &[Demands]) -> Review {
        let utilization = |resource: &&ResourceHistory| {
            fits.iter()
                .find(|fit| fit.resource == *resource.name())
                .map_or(0.0, |fit| fit.goodness.utilization)
        };
        let busiest = window.resources().iter().max_by(|a, b| utilization(a).total_cmp(&utilization(b)));
        let mut review = Review::default();
        let (mut suspected, mut has_cpu) = (None, false);
        for resource in window.resources() {
            let (name, is_pool) = (resource.name(), resource.kind().is_pool());
            let is_busiest = busiest.is_some_and(|busiest| busiest.name() == name);
            has_cpu |= !is_pool;
            if guesses.is_empty() && (is_pool || !is_busiest) {
                continue;
            }
            let evidence = evidence(frame, resource);
            let suspicions: Vec<Suspicion> = evidence.suspicions().filter(|_| !is_pool).collect();
            if !is_pool {
                self.confirm(guesses, name, &evidence);
                let of_identity = suspicions.iter().find(|suspicion| suspicion.is_of_identity());
                suspected = suspected.or(of_identity.map(|suspicion| doubt_of(*suspicion, name)));
            }
            // The fit has its own tests of a CPU that does not move, and of a limit that no metric shows.
            let is_caveat = |one: &&Suspicion| {
                matches!(one, Suspicion::Cheap(_) | Suspicion::Idle(_) | Suspicion::Coarse(_))
            };
            if let Some(suspicion) = suspicions.iter().find(is_caveat).filter(|_| is_busiest) {
                review.caveat = Some(doubt_of(*suspicion, name));
            }
            if guesses.contains(&Guess::Borrowing(name.clone())) && is_busiest {
                review.caveat = Some(borrowing(name, &evidence));
            }
            if guesses.contains(&Guess::Size(name.clone())) {
                let peak = self.note_peak(name, evidence.peak());
                let servers = evidence.0.last().map_or(0.0, |last| last.servers);
                review.proven_servers.extend((peak < NEARLY_FULL * servers).then(|| (name.clone(), peak)));
                let is_explained = fits.iter().any(|fit| fit.kind == ResourceKind::Unseen);
                let flat = suspicions.iter().find(|one| matches!(one, Suspicion::Flat(..)) && !is_explained);
                review.doubt = review.doubt.or(flat.map(|flat| doubt_of(*flat, name)));
            }
        }
        // With pools alone, the requests are measured against their own times, and there is nothing to tie them to.
        let open = guesses
            .iter()
            .filter(|guess| !self.confirmed.contains(guess) && (has_cpu || **guess == Guess::Unit));
        review.doubt = review
            .doubt
            .or_else(|| open.into_iter().find_map(|guess| unconfirmed(guess, suspected.as_ref())));
        review
    }

    fn confirm(&mut self, guesses: &[Guess], resource: &Name, evidence: &Evidence) {
        let open: Vec<&Guess> = guesses.iter().filter(|guess| !self.confirmed.contains(guess)).collect();
        let confirmed = open.into_iter().filter(|guess| match guess {
            Guess::Requests => evidence.ties_work_to_requests(),
            Guess::Work(name) => name == resource && evidence.ties_work_to_requests(),
            Guess::Unit => {
                evidence.working_share().is_some_and(|share| PLAUSIBLE_TIMES.contains(&share.recip()))
            }
            Guess::Size(_) | Guess::Borrowing(_) => false,
        });
        self.confirmed.extend(confirmed.cloned());
    }

    fn note_peak(&mut self, resource: &Name, peak: f64) -> f64 {
        let before =
            self.peaks.iter().position(|(name, _)| name == resource).map(|place| self.peaks.remove(place).1);
        let peak = before.map_or(peak, |before| before.max(peak));
        self.peaks.push((resource.clone(), peak));
        peak
    }
}

fn unconfirmed(guess: &Guess, suspected: Option<&Doubt>) -> Option<Doubt> {
    const CONFIRM: &str =
        "If it is right, remove it from `guessed` in the config, which `loadline init` prints.";
    let what = match guess {
        Guess::Requests => "the metric of the requests is a guess".into(),
        Guess::Work(name) => format!("the metric of {name} is a guess"),
        Guess::Unit => {
            let reason = "the unit of the response times is a guess".into();
            return Some(Doubt { reason, advice: CONFIRM.into() });
        }
        Guess::Size(_) | Guess::Borrowing(_) => return None,
    };
    Some(match suspected {
        Some(Doubt { reason, advice }) => {
            Doubt { reason: format!("{what}, and {reason}"), advice: format!("{advice} {CONFIRM}") }
        }
        None => Doubt {
            reason: format!("{what}, and the work has not yet been seen to follow the requests"),
            advice: format!("Traffic that varies will confirm it. {CONFIRM}"),
        },
    })
}

fn borrowing(resource: &Name, evidence: &Evidence) -> Doubt {
    let reason = match evidence.0.last().is_some_and(|last| last.work > last.servers) {
        true => {
            format!("{resource} has no limit, and uses more than its CPU request, which is only borrowed")
        }
        false => format!("{resource} has no limit, so this is the room within its CPU request"),
    };
    let advice = "Beyond its request it runs only while its node has idle cores. To count on those, give them as `servers`.";
    Doubt { reason, advice: advice.into() }
}
