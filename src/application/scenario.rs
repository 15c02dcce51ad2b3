//! A question about an application, and its names resolved.

use std::str::FromStr;

use super::graph::find_system;
use super::member::Application;
use super::network::Network;
use crate::predict::{TARGET_LOAD, find};
use crate::words::{number, percent};

const MOST_FACTOR: f64 = 1e3;
const MOST_RATE: f64 = 1e9;
const MOST_REPLICAS: f64 = 1e5;
const CORES: (f64, f64) = (0.01, 4096.0);

/// Lists are pairs of a name and a number. Of two that name one class, the one without a `*` holds, or else the later.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Scenario {
    pub name: Option<String>,
    pub at: At,
    /// Multiplies all traffic from outside.
    pub traffic: Option<f64>,
    /// Factors and rates, by `CLASS[@SYSTEM]`.
    pub grow: Vec<(String, f64)>,
    pub rate: Vec<(String, f64)>,
    pub lose: Option<Loss>,
    /// By system.
    pub replicas: Vec<(String, f64)>,
    /// Cores in each replica, by system.
    pub resize: Vec<(String, f64)>,
    /// In place of the measured growth: the share by which traffic grows in a day, compounded.
    pub growth: Option<f64>,
    /// The load that the replicas needed keep within.
    pub target: Option<f64>,
}

/// What a scenario starts from.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum At {
    #[default]
    Peak,
    Now,
    Time(f64),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Loss {
    /// Of the replicas of each system that has several.
    Share(f64),
    /// That zone, or the worst.
    Zone(Option<String>),
}

/// Why a scenario has no answer.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct ScenarioError(pub String);

impl FromStr for Loss {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parsed = |text: &str| text.trim().parse::<f64>().ok();
        let share = match (text.split_once('/'), text.strip_suffix('%')) {
            _ if text == "zone" => return Ok(Self::Zone(None)),
            _ if let Some(name) = text.strip_prefix("zone=") => return Ok(Self::Zone(Some(name.into()))),
            (Some((part, whole)), _) => parsed(part).zip(parsed(whole)).map(|(part, whole)| part / whole),
            (_, Some(hundredths)) => parsed(hundredths).map(|hundredths| hundredths / 100.0),
            _ => parsed(text),
        };
        (share.filter(|&share| share > 0.0 && share < 1.0).map(Self::Share))
            .ok_or("write a share between 0 and 1, such as 1/3 or 25%, or `zone`, or `zone=NAME`")
    }
}

/// What a scenario does to one flow.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rule {
    Factor(f64),
    Rate(f64),
}

/// A scenario in the network's terms.
#[derive(Debug, Clone)]
pub struct Changes {
    pub traffic: f64,
    pub target: f64,
    /// By flow.
    pub rules: Vec<Option<Rule>>,
    /// By system.
    pub replicas: Vec<Option<usize>>,
    pub cores: Vec<Option<f64>>,
}

/// Whether a name fits a pattern, in which `*` stands for any text.
pub fn matches(pattern: &str, name: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else { return pattern == name };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = name.strip_prefix(start).and_then(|name| name.strip_suffix(end));
    inner
        .and_then(|inner| middle.split('*').try_fold(inner, |left, part| Some(left.split_once(part)?.1)))
        .is_some()
}

fn within(what: &str, value: f64, (least, most): (f64, f64)) -> Result<f64, ScenarioError> {
    let error = || {
        ScenarioError(format!(
            "{what} must be from {} to {}, not {}",
            number(least),
            number(most),
            number(value)
        ))
    };
    (least..=most).contains(&value).then_some(value).ok_or_else(error)
}

fn system(network: &Network, name: &str) -> Result<usize, ScenarioError> {
    find_system(name, network.systems.iter().map(|system| &*system.name)).map_err(ScenarioError)
}

/// The flows that `CLASS[@SYSTEM]` names. A class's own name may hold an `@` or a `*`.
fn flows(application: &Application, text: &str) -> Result<Vec<usize>, ScenarioError> {
    let network = &application.network;
    let class = |flow: usize| &*network.flows[flow].class;
    let among = |flows: &[usize], pattern: &str| {
        let those = |fits: &dyn Fn(&str) -> bool| {
            Some(Vec::from_iter(flows.iter().copied().filter(|&flow| fits(class(flow)))))
                .filter(|found| !found.is_empty())
        };
        those(&|name| name == pattern).or_else(|| those(&|name| matches(pattern, name)))
    };
    let unknown = |flows: &[usize], name: &str| {
        find("class", name, flows.iter().map(|&flow| class(flow)))
            .err()
            .map(|error| error.to_string())
            .unwrap_or_default()
    };
    let (entries, others): (Vec<usize>, Vec<usize>) =
        (0..network.flows.len()).partition(|&flow| network.is_entry(network.flows[flow].system));
    if let Some(found) = among(&entries, text) {
        return Ok(found);
    }
    let Some((name, owner)) = text.rsplit_once('@') else {
        return Err(ScenarioError(match among(&others, text) {
            Some(found) => {
                let owner = &network.systems[network.flows[found[0]].system].short_name;
                format!("no entry has the class {text:?}. For that of {owner}, write \"{text}@{owner}\"")
            }
            None => unknown(&entries, text),
        }));
    };
    let index = system(network, owner)?;
    let (own, owner) =
        (Vec::from_iter(network.systems[index].flows.clone()), &network.systems[index].short_name);
    if application.members[index].model.as_ref().is_ok_and(|model| model.is_borrowed) || own.is_empty() {
        return Err(ScenarioError(format!(
            "the classes of {owner} are those of its callers. Name one of them"
        )));
    }
    among(&own, name).ok_or_else(|| ScenarioError(format!("{owner}: {}", unknown(&own, name))))
}

impl Scenario {
    pub(super) fn resolve(&self, application: &Application) -> Result<Changes, ScenarioError> {
        let network = &application.network;
        let mut changes = Changes {
            traffic: within("the traffic factor", self.traffic.unwrap_or(1.0), (0.0, MOST_FACTOR))?,
            target: within("the target load", self.target.unwrap_or(TARGET_LOAD), (0.05, 1.0))?,
            rules: vec![None; network.flows.len()],
            replicas: vec![None; network.systems.len()],
            cores: vec![None; network.systems.len()],
        };
        let mut rules = Vec::new();
        for (name, factor) in &self.grow {
            rules.push((
                name,
                Rule::Factor(within(&format!("the factor of {name:?}"), *factor, (0.0, MOST_FACTOR))?),
            ));
        }
        for (name, rate) in &self.rate {
            rules
                .push((name, Rule::Rate(within(&format!("the rate of {name:?}"), *rate, (0.0, MOST_RATE))?)));
        }
        rules.sort_by_key(|(name, _)| !name.contains('*'));
        for (name, rule) in rules {
            flows(application, name)?.into_iter().for_each(|flow| changes.rules[flow] = Some(rule));
        }
        for (name, count) in &self.replicas {
            let what = format!("the replicas of {name:?}");
            if within(&what, *count, (1.0, MOST_REPLICAS))?.fract() != 0.0 {
                return Err(ScenarioError(format!("{what} must be a whole number, not {}", number(*count))));
            }
            changes.replicas[system(network, name)?] = Some(*count as usize);
        }
        for (name, cores) in &self.resize {
            changes.cores[system(network, name)?] =
                Some(within(&format!("the cores of {name:?}"), *cores, CORES)?);
        }
        Ok(changes)
    }

    /// What it changes, in words. Empty if nothing.
    pub fn changes(&self) -> Vec<String> {
        let each = |list: &[(String, f64)], say: fn(&str, String) -> String| {
            Vec::from_iter(list.iter().map(|(name, value)| say(name, number(*value))))
        };
        let loss = self.lose.iter().map(|loss| match loss {
            Loss::Share(share) => format!("{} of each system's replicas lost", percent(*share)),
            Loss::Zone(Some(zone)) => format!("the zone {zone} lost"),
            Loss::Zone(None) => "a zone lost".into(),
        });
        (self.traffic.iter().map(|&factor| format!("{} times the traffic", number(factor))))
            .chain(each(&self.grow, |class, factor| format!("{factor} times {class}")))
            .chain(each(&self.rate, |class, rate| format!("{class} at {rate} req/s")))
            .chain(each(&self.replicas, |system, count| format!("{system} scaled to {count}")))
            .chain(each(&self.resize, |system, cores| format!("{system} resized to {cores} cores")))
            .chain(loss)
            .collect()
    }
}

impl Changes {
    /// The rate of each flow of `systems`, before and after the changes.
    pub fn rates(&self, network: &Network, systems: &[usize], inflows: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let before = network.propagate(systems, |flow, called| called + inflows[flow]);
        let after = network.propagate(systems, |flow, called| match self.rules[flow] {
            Some(Rule::Factor(factor)) => factor * before[flow],
            Some(Rule::Rate(rate)) => rate,
            None if network.flows[flow].is_job => called + inflows[flow],
            None => called + self.traffic * inflows[flow],
        });
        (before, after)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stands_for_any_text() {
        assert!(matches("* /checkout*", "POST /checkout") && matches("*", "") && matches("a*b*c", "a-c-b-c"));
        assert!(!matches("a*a", "a") && !matches("GET", "GET /") && !matches("*b*a*", "ab"));
    }

    #[test]
    fn a_loss_is_a_share_or_a_zone() {
        assert_eq!(["1/4", "25%", "0.25"].map(str::parse), [const { Ok(Loss::Share(0.25)) }; 3]);
        assert_eq!("zone=eu/1".parse(), Ok(Loss::Zone(Some("eu/1".into()))));
        assert!(["1", "1/0", "0", "zones", "nan"].iter().all(|text| text.parse::<Loss>().is_err()));
    }
}
