//! A comparison as an answer that a pipeline can act on, and in words.

use serde::{Deserialize, Serialize};

use super::comparison::{Comparison, Obstacle, ResourceChange};
use crate::calibrate::Estimate;
use crate::window::Name;
use crate::words::{number, percent, printable, rate, some_of, span};

/// The loss of capacity that fails, unless the user says otherwise.
pub const MAX_LOSS: f64 = 0.05;
/// The multiples of the evidence so far that are tried for one that would decide.
const MORE_EVIDENCE: [f64; 8] = [1.25, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0, 20.0];
/// Fewer blocks cannot tell a machine's speed from its scatter, and so cannot show that waiting is useless.
const TELLING_BLOCKS: f64 = 15.0;
/// Replicas whose rates differ by this factor are not alike enough to be compared closely.
const UNLIKE_RATES: f64 = 1.5;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Same,
    Cheaper,
    Dearer,
    Unknown,
}

impl Verdict {
    pub const ALL: [Self; 4] = [Self::Same, Self::Cheaper, Self::Dearer, Self::Unknown];

    pub fn name(self) -> &'static str {
        match self {
            Self::Same => "same",
            Self::Cheaper => "cheaper",
            Self::Dearer => "dearer",
            Self::Unknown => "unknown",
        }
    }

    fn of(capacity: Estimate, max_loss: f64) -> Self {
        match capacity {
            Estimate { value, high, .. } if high < 1.0 && value < 1.0 - max_loss => Self::Dearer,
            Estimate { value, low, .. } if low > 1.0 && value > 1.0 + max_loss => Self::Cheaper,
            Estimate { low, .. } if low >= 1.0 - max_loss => Self::Same,
            _ => Self::Unknown,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Judgement {
    pub verdict: Verdict,
    /// A few sentences.
    pub summary: String,
    /// About how much longer an unknown verdict needs. `None` where waiting will not settle it.
    pub wait_seconds: Option<f64>,
}

impl Judgement {
    /// For a release of which nothing is known yet.
    pub fn unknown(summary: String) -> Self {
        Self { verdict: Verdict::Unknown, summary, wait_seconds: None }
    }
}

impl Comparison {
    pub fn verdict(&self, max_loss: f64) -> Verdict {
        // Failing is the cheapest way to answer, so it never counts in a release's favour.
        match (
            self.capacity.map_or(Verdict::Unknown, |capacity| Verdict::of(capacity, max_loss)),
            self.fails_more,
        ) {
            (Verdict::Same | Verdict::Cheaper, Some(rise)) if rise > max_loss => Verdict::Unknown,
            (Verdict::Cheaper, Some(_)) => Verdict::Same,
            (verdict, _) => verdict,
        }
    }

    pub fn judge(&self, max_loss: f64) -> Judgement {
        let verdict = self.verdict(max_loss);
        let is_failing = self.fails_more.is_some_and(|rise| rise > max_loss);
        let is_open = verdict == Verdict::Unknown && !is_failing;
        let wait_seconds = self.wait(max_loss).filter(|_| is_open && !self.has_ended);
        let sentences = [
            Some(self.finding(verdict, max_loss)),
            self.resources.first().filter(|_| verdict != Verdict::Unknown).and_then(ResourceChange::cause),
            self.fails_more.map(|_| {
                let [before, after] = [&self.before, &self.after].map(|side| percent(side.unserved));
                format!("It fails or refuses {after} of its requests, up from {before}.")
            }),
            self.dearer_with_room(max_loss).filter(|_| verdict != Verdict::Dearer),
            self.longer_warm_up(),
            is_open.then(|| self.outlook(wait_seconds)).flatten(),
        ];
        Judgement {
            verdict,
            summary: Vec::from_iter(sentences.into_iter().flatten()).join(" "),
            wait_seconds,
        }
    }

    fn finding(&self, verdict: Verdict, max_loss: f64) -> String {
        let name = |name: &Option<Name>, or: &str| {
            name.as_ref().map_or(or.into(), |name| printable(name).into_owned())
        };
        let subject = self
            .after
            .release
            .as_ref()
            .map_or("The change".into(), |name| format!("Release {}", printable(name)));
        let baseline = name(&self.before.release, "before");
        let Some(Estimate { value, low, high }) = self.capacity else {
            return match self.obstacle.unwrap_or(Obstacle::NoWork) {
                Obstacle::NoTraffic => format!("{subject} has served no requests, so its cost is not known."),
                Obstacle::TooYoung(_) => format!("{subject} has had too little traffic to be judged."),
                Obstacle::WarmingUp(_) => format!("{subject} is still warming up."),
                Obstacle::ShortBaseline => {
                    format!("{subject} cannot be judged: too little traffic was read from {baseline}.")
                }
                Obstacle::NoWork => format!(
                    "{subject} cannot be judged: no resource was read whose work comes mostly from the requests."
                ),
            };
        };
        let range = format!("{} to {}", signed(low - 1.0), signed(high - 1.0));
        let limit = percent(max_loss);
        match verdict {
            Verdict::Dearer => format!(
                "{subject} carries {} less traffic than {baseline} ({} to {} less).",
                percent(1.0 - value),
                percent(1.0 - high),
                percent(1.0 - low)
            ),
            Verdict::Cheaper => format!(
                "{subject} carries {} more traffic than {baseline} ({} to {} more).",
                percent(value - 1.0),
                percent(low - 1.0),
                percent(high - 1.0)
            ),
            Verdict::Same => format!("{subject} carries about as much traffic as {baseline} ({range})."),
            Verdict::Unknown if low >= 1.0 - max_loss => {
                format!("{subject} cannot be judged by its cost while it fails more than {baseline}.")
            }
            Verdict::Unknown => {
                format!("{subject} changes capacity by {range}, so a loss of over {limit} is not ruled out.")
            }
        }
    }

    fn dearer_with_room(&self, max_loss: f64) -> Option<String> {
        let dearer = self
            .resources
            .iter()
            .skip(1)
            .find(|one| Verdict::of(one.capacity, max_loss) == Verdict::Dearer)?;
        let (name, times) = (printable(&dearer.name), number(dearer.capacity.value.recip()));
        Some(format!("It takes {times} times as much of {name}, which is not yet the limit."))
    }

    fn longer_warm_up(&self) -> Option<String> {
        let (before, after) = self.before.warm_up.zip(self.after.warm_up)?;
        let is_longer = after.seconds > 2.0 * before.seconds && after.extra_work > 2.0 * before.extra_work;
        is_longer.then(|| {
            format!("A replica warms up in {}, up from {}.", span(after.seconds), span(before.seconds))
        })
    }

    fn outlook(&self, wait: Option<f64>) -> Option<String> {
        let rates = [self.before.rate, self.after.rate];
        Some(match wait {
            _ if self.has_ended => "It no longer runs.".into(),
            Some(seconds) => format!("About {} more should settle it.", span(seconds)),
            None if self.capacity.is_none() => return None,
            None if rates[0].max(rates[1]) > UNLIKE_RATES * rates[0].min(rates[1]) => format!(
                "Waiting is unlikely to settle it: a new replica gets {} and an old one {}. Give them the same load.",
                rate(rates[1]),
                rate(rates[0])
            ),
            None if self.side_by_side => {
                "Waiting is unlikely to settle it, since machines differ in speed. Run it on more replicas.".into()
            }
            None => "Waiting is unlikely to settle it, since costs drift and machines differ. Run both side by side, \
                     on several replicas."
                .into(),
        })
    }

    /// Until the range would be narrow enough, if the estimate stayed where it is.
    fn wait(&self, max_loss: f64) -> Option<f64> {
        if let Some(Obstacle::TooYoung(seconds) | Obstacle::WarmingUp(seconds)) = self.obstacle {
            return Some(seconds);
        }
        let Estimate { value, low, high } = self.capacity?;
        let decides = |times: &f64| {
            let left = (self.lasting_doubt + (1.0 - self.lasting_doubt) / times).sqrt();
            let later =
                Estimate { value, low: value + left * (low - value), high: value + left * (high - value) };
            Verdict::of(later, max_loss) != Verdict::Unknown
        };
        let until_known = Some(TELLING_BLOCKS / self.blocks.max(1) as f64).filter(|&times| times > 1.0);
        MORE_EVIDENCE.into_iter().find(decides).or(until_known).map(|times| (times - 1.0) * self.seconds)
    }
}

impl ResourceChange {
    /// Which classes changed, as far as the data say.
    fn cause(&self) -> Option<String> {
        let resource = printable(&self.name);
        let named = self.classes.iter().filter(|class| self.changed.contains(&class.name)).map(|class| {
            let Estimate { value, low, high } = class.ratio;
            let [value, low, high] = [value, low, high].map(number);
            format!("{} costs {value} times as much ({low} to {high})", printable(&class.name))
        });
        let named = Vec::from_iter(named).join(", and ");
        match &self.suspects[..] {
            _ if !named.is_empty() => Some(format!("In {resource}, {named}.")),
            _ if (self.capacity.low..=self.capacity.high).contains(&1.0)
                || self.classes.len() <= 1 && self.suspects.len() <= 1 =>
            {
                None
            }
            [] => Some(format!("The change is in {resource}, and no one class stands out.")),
            suspects => Some(format!(
                "The change is in {resource}. The data cannot say which class it is; the likeliest: {}.",
                some_of(suspects)
            )),
        }
    }
}

fn signed(change: f64) -> String {
    match percent(change.abs()) {
        size if size == "0%" => size,
        size => format!("{}{size}", if change < 0.0 { '-' } else { '+' }),
    }
}
