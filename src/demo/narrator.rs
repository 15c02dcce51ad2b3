//! What the demo says, and when.

use super::snapshot::Snapshot;
use super::story::{self, CLASSES, END, GROWTH_STARTS, HEAVY, Limit, THREADS};
use crate::words::{percent, rate, seconds, span};

/// With the server kept from its core for more than this share of the time, the figures are not its own.
const MOST_STARVED: f64 = 0.05;

/// How much a line stands out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tone {
    Plain,
    Good,
    Warning,
    Bad,
}

/// Something that has just happened.
#[derive(Debug, Clone, PartialEq)]
pub struct Event {
    pub tone: Tone,
    pub text: String,
}

/// Follows the snapshots of one run.
#[derive(Default)]
pub struct Narrator {
    last: Snapshot,
    learned: bool,
    /// When the first warning of saturation came.
    warned: Option<f64>,
    /// The last snapshot before the overload.
    before_overload: Snapshot,
    steady_latencies: Vec<f64>,
    worst_latency: f64,
}

/// The paragraphs that set the scene.
pub fn introduction(limit: Limit) -> [String; 2] {
    let [light, heavy] = &CLASSES;
    let (work, told) = match limit {
        Limit::Downstream => return introduction_of_a_chain(),
        Limit::Cpu => ("does real work on one core".into(), "and which metrics to read"),
        Limit::Threads => (
            format!("has {THREADS} threads, whose requests wait for another service"),
            "which metrics to read, and the number of threads",
        ),
    };
    let comma = if limit == Limit::Threads { "," } else { "" };
    [
        format!(
            "A real HTTP server {work}: {} of light requests at {} of {}, and {} of heavy \
             ones at {}. It is {} busy. Traffic is about to grow by a fifth, so one would expect {}.",
            rate(light.steady_rate),
            seconds(limit.demand(light)),
            limit.unit(),
            rate(heavy.steady_rate),
            seconds(limit.demand(heavy)),
            percent(story::load(0.0)),
            percent(story::single_class_load(END)),
        ),
        format!(
            "loadline is told only the address of its /metrics{comma} {told}. The example runs ten \
             times faster than life, and takes {END} s. Ctrl-C ends it."
        ),
    ]
}

fn introduction_of_a_chain() -> [String; 2] {
    let [browse, search] = Limit::Downstream.traffic();
    [
        format!(
            "Three real HTTP services: a gateway calls a catalog, which calls a database that does real work on one core. \
             The gateway gets {} of browse, each of which ends as one light query, and {} of search, each of which ends as \
             two heavy ones. Its own CPU is nearly idle, and its traffic is about to grow by a tenth.",
            rate(browse.steady_rate),
            rate(search.steady_rate),
        ),
        format!(
            "loadline is told only where their /metrics are, and which service calls which. The example runs ten times \
             faster than life, and takes {END} s. Ctrl-C ends it."
        ),
    ]
}

impl Narrator {
    /// What has happened between the last snapshot and this one.
    pub fn advance(&mut self, now: &Snapshot) -> Vec<Event> {
        let mut events = Vec::new();
        let mut say = |tone, text| events.push(Event { tone, text });
        let passed = |time| self.last.time < time && time <= now.time;
        if let [Some(light), Some(heavy)] = now.classes.map(|class| class.demand)
            && !std::mem::replace(&mut self.learned, true)
        {
            say(
                Tone::Good,
                format!(
                    "First estimates: light costs {} of {}, heavy {}.",
                    seconds(light),
                    now.limit.unit(),
                    seconds(heavy)
                ),
            );
        }
        if passed(GROWTH_STARTS) {
            let grown = &now.limit.traffic()[HEAVY];
            if let Some(limit) = now.entry_limit {
                let truth = grown.steady_rate + (1.0 - story::load(0.0)) / grown.load;
                say(
                    Tone::Good,
                    format!(
                        "The application can take {} of {}, says loadline. The truth is {}.",
                        rate(limit),
                        grown.name,
                        rate(truth)
                    ),
                );
            }
            say(Tone::Plain, format!("Traffic starts to grow, all of it {}.", grown.name));
        }
        if passed(story::overload_time()) {
            let expected = percent(story::single_class_load(now.time));
            say(
                Tone::Bad,
                format!("Overload: the true load passes 100%. One average cost would say {expected}."),
            );
        }
        for alert in
            now.alerts.iter().filter(|alert| self.last.alerts.iter().all(|old| old.name != alert.name))
        {
            let tone = if alert.name == "saturated" { Tone::Bad } else { Tone::Warning };
            say(tone, format!("ALERT {}: {}", alert.name, alert.explanation));
            if alert.name == "saturation_predicted" {
                self.warned.get_or_insert(now.time);
            }
        }
        if let Some(cause) = now.cause.as_ref().filter(|_| self.last.cause.is_none()) {
            say(Tone::Warning, format!("The cause: {cause}"));
        }
        if now.time < GROWTH_STARTS {
            self.steady_latencies.extend(now.latency);
            self.steady_latencies.sort_by(f64::total_cmp);
        }
        if now.time < story::overload_time() {
            self.before_overload = now.clone();
        }
        self.worst_latency = self.worst_latency.max(now.latency.unwrap_or(0.0));
        self.last = now.clone();
        events
    }

    /// How the run went, the most important thing last.
    pub fn conclusion(&self) -> Vec<Event> {
        let mut events = Vec::new();
        let mut say = |tone, text| events.push(Event { tone, text });
        for (class, view) in CLASSES.iter().zip(self.before_overload.classes) {
            if let (Some(learned), Some(truth)) = (view.demand, view.true_cost) {
                let (name, error) = (class.name, (learned / truth - 1.0) * 100.0);
                let (learned, truth) = (seconds(learned), seconds(truth));
                say(
                    Tone::Plain,
                    format!("A {name} request: learned {learned}, true cost {truth} ({error:+.1}%)."),
                );
            }
        }
        if let Some(&steady) = self.steady_latencies.get(self.steady_latencies.len() / 2) {
            let (steady, worst) = (seconds(steady), seconds(self.worst_latency));
            let (expected, load) = (percent(story::single_class_load(END)), percent(story::load(END)));
            let grown = self.last.limit.traffic()[HEAVY].name;
            say(
                Tone::Plain,
                format!(
                    "All the growth was {grown}: the load reached {load}, not {expected}, and p95 went from {steady} to {worst}."
                ),
            );
        }
        if let Some(cpu) = self.before_overload.cpu {
            let when = if self.last.limit == Limit::Threads {
                "the threads ran out, the"
            } else {
                "the database filled, the gateway's"
            };
            say(Tone::Plain, format!("When {when} CPU was {} busy.", percent(cpu)));
        }
        if self.last.starved > MOST_STARVED {
            let share = percent(self.last.starved);
            say(
                Tone::Warning,
                format!(
                    "Other programs kept the server from its core {share} of the time, so it slowed down early."
                ),
            );
        }
        match self.warned.map(|time| (time, story::overload_time() - time)) {
            Some((time, _)) if time < GROWTH_STARTS => {
                say(Tone::Bad, "The first warning was false: traffic was still steady.".into())
            }
            Some((_, lead)) if lead > 0.0 => {
                say(Tone::Good, format!("The warning came {} before the overload.", span(lead)))
            }
            _ => say(Tone::Bad, "No warning came before the overload.".into()),
        }
        events
    }
}

#[cfg(test)]
mod tests {
    use super::super::snapshot::Alert;
    use super::*;

    fn verdict(warning_from: f64) -> String {
        let mut narrator = Narrator::default();
        let mut told = 0;
        for time in (1..=END as u32).map(f64::from) {
            let alert = Alert { name: "saturation_predicted".into(), explanation: String::new() };
            let alerts = (time >= warning_from).then_some(alert).into_iter().collect();
            told += narrator.advance(&Snapshot { time, alerts, ..Snapshot::default() }).len();
        }
        assert_eq!(told, 2 + usize::from(warning_from <= END));
        narrator.conclusion().pop().unwrap().text
    }

    #[test]
    fn only_a_warning_between_the_growth_and_the_overload_counts() {
        assert_eq!(verdict(90.0), "The warning came 41 s before the overload.");
        assert_eq!(verdict(30.0), "The first warning was false: traffic was still steady.");
        assert_eq!([verdict(140.0), verdict(999.0)], ["No warning came before the overload."; 2]);
    }
}
