//! The model file of `loadline solve`: YAML or JSON to a valid [`Model`].

use std::path::Path;

use serde::de::IntoDeserializer;
use serde::{Deserialize, Deserializer};

use super::model_class::{ClassEntry, ClassReader};
pub use super::model_keys::find;
use super::model_keys::given;
use super::yaml::{ConfigError, Document, Place, Seconds};
use super::{Fault, refuse};
use crate::queueing::{self, Discipline, Load, Mmpp, Model, Pool, Slo, Station};

/// How far the shares may be from adding up to 1. Three times 0.333 passes, and is scaled up.
const ROUNDING: f64 = 2e-3;

/// What a model file says.
#[derive(Debug, Clone, PartialEq)]
pub struct ModelFile {
    pub model: Model,
    pub slos: Vec<Slo>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    stations: Vec<StationEntry>,
    classes: Vec<ClassEntry>,
    #[serde(default)]
    pools: Vec<PoolEntry>,
    mmpp: Option<MmppEntry>,
    percentiles: Option<Vec<f64>>,
    #[serde(default)]
    slos: Vec<SloEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StationEntry {
    name: String,
    #[serde(default, deserialize_with = "in_any_case")]
    discipline: Discipline,
    #[serde(default, deserialize_with = "given")]
    servers: Option<f64>,
    #[serde(default, deserialize_with = "given")]
    replicas: Option<f64>,
    #[serde(default, deserialize_with = "given")]
    background: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PoolEntry {
    name: String,
    slots: f64,
    #[serde(default, deserialize_with = "given")]
    replicas: Option<f64>,
    #[serde(default, deserialize_with = "given")]
    stations: Option<Vec<String>>,
    #[serde(default, deserialize_with = "given")]
    classes: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MmppEntry {
    rates: Vec<f64>,
    generator: Vec<Vec<f64>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SloEntry {
    class: Option<String>,
    percentile: f64,
    threshold: Seconds,
}

/// Textbooks write `FCFS` and `LCFS-PR`.
fn in_any_case<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Discipline, D::Error> {
    Discipline::deserialize(
        String::deserialize(deserializer)?.to_lowercase().replace('-', "_").into_deserializer(),
    )
}

/// Reads and validates a model file.
pub fn load(path: &Path) -> Result<ModelFile, ConfigError> {
    read(&Document::read(path)?)
}

fn read(document: &Document) -> Result<ModelFile, ConfigError> {
    document.decode::<File>()?.build().map_err(|fault| document.error(&fault.place, fault.message))
}

impl File {
    fn build(&self) -> Result<ModelFile, Fault> {
        let root = Place::root();
        let stations =
            self.stations.iter().enumerate().map(|(i, entry)| entry.build(&root.key("stations").index(i)));
        let stations: Vec<Station> = stations.collect::<Result<_, _>>()?;
        let class = |(index, entry): (usize, &ClassEntry)| {
            ClassReader { entry, stations: &stations, place: root.key("classes").index(index) }.build()
        };
        let classes = self.classes.iter().enumerate().map(class).collect::<Result<_, _>>()?;
        let mut model = Model::new(stations, classes);
        let pool = |(index, entry): (usize, &PoolEntry)| entry.build(&model, &root.key("pools").index(index));
        model.pools = self.pools.iter().enumerate().map(pool).collect::<Result<_, _>>()?;
        let mmpp = self.mmpp.as_ref().map(|entry| Mmpp::new(entry.rates.clone(), entry.generator.clone()));
        model.mmpp = mmpp.transpose().map_err(|error| self.locate(&error))?;
        if let Some(percentiles) = &self.percentiles {
            let first_time = |&(index, quantile): &(usize, &f64)| !percentiles[..index].contains(quantile);
            model.percentiles = percentiles.iter().enumerate().filter(first_time).map(|(_, &q)| q).collect();
        }
        model.validate().map_err(|error| self.locate(&error))?;
        normalize_shares(&mut model)?;
        let slo = |(index, entry): (usize, &SloEntry)| entry.build(&model, &root.key("slos").index(index));
        Ok(ModelFile { slos: self.slos.iter().enumerate().map(slo).collect::<Result<_, _>>()?, model })
    }

    fn locate(&self, error: &queueing::Error) -> Fault {
        let root = Place::root();
        let entry = |list: &str, index: Option<usize>| {
            index.map_or(root.key(list), |index| root.key(list).index(index))
        };
        let queueing::Error::Invalid { place, field, .. } = error else {
            return Fault { place: root, message: error.to_string() };
        };
        let place = match place {
            queueing::Place::Station(name) => {
                entry("stations", self.stations.iter().rposition(|s| s.name == *name))
            }
            queueing::Place::Class(name) => {
                entry("classes", self.classes.iter().rposition(|c| c.name == *name))
            }
            queueing::Place::Pool(name) => entry("pools", self.pools.iter().rposition(|p| p.name == *name)),
            queueing::Place::Mmpp => root.key("mmpp"),
            queueing::Place::Percentiles => root.key("percentiles"),
            _ => root,
        };
        // The entry's own line stands in for a key that is not there.
        Fault { place: field.map_or(place.clone(), |key| place.key(key)), message: error.to_string() }
    }
}

fn normalize_shares(model: &mut Model) -> Result<(), Fault> {
    let shares = model.classes.iter_mut().filter_map(|class| match &mut class.load {
        Load::Share { share } => Some(share),
        _ => None,
    });
    let shares: Vec<&mut f64> = shares.collect();
    let total: f64 = shares.iter().map(|share| **share).sum();
    if model.mmpp.is_some() && shares.is_empty() {
        let message =
            "no class has a `share` of the `mmpp`\nGive the bursty classes a `share` in place of a `rate`.";
        return refuse(Place::root().key("mmpp"), message);
    }
    if !shares.is_empty() && (total - 1.0).abs() > ROUNDING {
        return refuse(
            Place::root().key("classes"),
            format!("the classes' shares add up to {}, not 1", total as f32),
        );
    }
    shares.into_iter().for_each(|share| *share /= total);
    Ok(())
}

impl StationEntry {
    fn build(&self, place: &Place) -> Result<Station, Fault> {
        let name = &self.name;
        let sized = [("servers", self.servers), ("replicas", self.replicas)]
            .into_iter()
            .find(|key| key.1.is_some_and(|n| n != 1.0));
        let unused =
            sized.map(|key| key.0).or(self.background.filter(|&share| share != 0.0).map(|_| "background"));
        if let Some(key) = unused.filter(|_| self.discipline == Discipline::Delay) {
            return refuse(
                place.key(key),
                format!("station {name:?}: a delay station never queues, so it takes no `{key}`"),
            );
        }
        if let Some(share) = self.background.filter(|&share| share > 1.0) {
            return refuse(
                place.key("background"),
                format!("station {name:?}: background is {share}, but is a share from 0 to 1"),
            );
        }
        Ok(Station::new(name, self.discipline)
            .with_servers(self.servers.unwrap_or(1.0))
            .with_replicas(self.replicas.unwrap_or(1.0))
            .with_background(self.background.unwrap_or(0.0)))
    }
}

impl PoolEntry {
    fn build(&self, model: &Model, place: &Place) -> Result<Pool, Fault> {
        let indexes = |key: &str, kind: &str, names: &[String], known: Vec<&str>| {
            let found: Result<Vec<usize>, String> =
                names.iter().map(|name| find(kind, name, known.iter().copied())).collect();
            found.or_else(|message| refuse(place.key(key), format!("pool {:?}: {message}", self.name)))
        };
        let stations = match &self.stations {
            Some(names) => {
                indexes("stations", "station", names, model.stations.iter().map(|s| &*s.name).collect())?
            }
            None => (0..model.stations.len()).collect(),
        };
        let pool = Pool::new(&self.name, self.slots, stations).with_replicas(self.replicas.unwrap_or(1.0));
        let Some(names) = &self.classes else { return Ok(pool) };
        Ok(pool.with_classes(indexes(
            "classes",
            "class",
            names,
            model.classes.iter().map(|c| &*c.name).collect(),
        )?))
    }
}

impl SloEntry {
    fn build(&self, model: &Model, place: &Place) -> Result<Slo, Fault> {
        if !(self.percentile > 0.0 && self.percentile < 1.0) {
            return refuse(
                place.key("percentile"),
                "the percentile must be between 0 and 1\nFor p95 write 0.95.",
            );
        }
        let Some(name) = &self.class else { return Ok(Slo::overall(self.percentile, self.threshold.0)) };
        let class = find("class", name, model.classes.iter().map(|class| class.name.as_str()));
        class.map_or_else(
            |message| refuse(place.key("class"), message),
            |class| Ok(Slo::class(class, self.percentile, self.threshold.0)),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STATIONS: &str = "stations:\n  - { name: cpu }\n  - { name: disk, discipline: fcfs }\nclasses:\n";

    fn with_class(class: &str) -> Result<Model, String> {
        let document =
            Document::new(&format!("{STATIONS}  - name: a\n    {}", class.replace("; ", "\n    ")), "m.yaml");
        read(&document).map(|file| file.model).map_err(|error| error.to_string())
    }

    #[test]
    fn demands_visits_and_routing_describe_the_same_work() {
        for class in [
            "rate: 1; demands: { cpu: 40ms, disk: 15ms }",
            "rate: 1; demands: { cpu: 40ms, disk: 15ms }; visits: { cpu: 2 }",
            "rate: 1; service_times: { cpu: 20ms, disk: 0.015 }; visits: { cpu: 2, disk: 1 }",
            "rate: 1; service_times: { cpu: 20ms, disk: 15ms }; \
             routing: { in: { cpu: 1 }, cpu: { disk: 0.5, out: 0.5 }, disk: { cpu: 1 } }",
            "population: 3; service_times: { cpu: 40ms, disk: 30ms }; reference: cpu; \
             routing: { cpu: { disk: 0.5, cpu: 0.5 }, disk: { cpu: 1 } }",
        ] {
            let class = with_class(class).unwrap().classes.remove(0);
            assert!(
                (class.demand(0) - 0.04).abs() < 1e-12 && (class.demand(1) - 0.015).abs() < 1e-12,
                "{class:?}"
            );
        }
    }

    #[test]
    fn a_discipline_may_be_written_as_in_a_textbook() {
        let text = "stations: [{ name: s, discipline: LCFS-PR }]\nclasses: [{ name: a, rate: 1, demands: { s: 1 } }]";
        assert_eq!(
            read(&Document::new(text, "m.yaml")).unwrap().model.stations[0].discipline,
            Discipline::LcfsPr
        );
    }

    #[test]
    fn a_pool_spans_every_station_unless_some_are_named() {
        let with_pool = |pool: &str| {
            let text = format!(
                "{STATIONS}  - {{ name: a, rate: 1, demands: {{ cpu: 1ms, disk: 1ms }} }}\npools:\n  - {pool}"
            );
            read(&Document::new(&text, "m.yaml"))
                .map(|file| file.model.pools)
                .map_err(|error| error.to_string())
        };
        assert_eq!(with_pool("{ name: p, slots: 8 }"), Ok(vec![Pool::new("p", 8.0, vec![0, 1])]));
        assert_eq!(
            with_pool("{ name: p, slots: 2, stations: [disk], classes: [a] }"),
            Ok(vec![Pool::new("p", 2.0, vec![1]).with_classes(vec![0])])
        );
        assert!(
            with_pool("{ name: p, slots: 8, stations: [disc] }")
                .unwrap_err()
                .contains("Did you mean `disk`?")
        );
        assert!(with_pool("{ name: p, slots: 0 }").unwrap_err().contains("m.yaml:7: pool \"p\": slots is 0"));
    }

    #[test]
    fn each_mistake_names_its_line_and_cause() {
        let routed = |rows: &str| {
            format!("rate: 1; service_times: {{ cpu: 1, disk: 1 }}; routing: {{ in: {{ cpu: 1 }}, {rows} }}")
        };
        for (class, expected) in [
            (
                "rate: -1; demands: { cpu: 1 }".into(),
                "m.yaml:6: class \"a\": rate is -1, but cannot be negative",
            ),
            ("rate: .nan; demands: { cpu: 1 }".into(), "must be a finite number"),
            (
                "rate: 1; demands: { cpus: 1 }".into(),
                "m.yaml:7: class \"a\": there is no station `cpus`\nDid you mean `cpu`?",
            ),
            ("rate: 1; population: 2; demands: { cpu: 1 }".into(), "exactly one of"),
            ("share: 1; demands: { cpu: 1 }".into(), "no `mmpp`"),
            ("population: 1; think_time:; demands: { cpu: 1 }".into(), "m.yaml:7: `think_time`"),
            (
                routed("cpu: { disk: 0.5, out: 0.4 }, disk: { cpu: 1 }"),
                "m.yaml:8: class \"a\": routing from \"cpu\" sums to 0.9, not 1",
            ),
            (routed("cpu: { disk: 1 }, disk: { cpu: 1 }"), "routing never leaves"),
            (routed("cpu: { disk: 1 }"), "routing from \"disk\" sums to 0"),
        ] {
            let error = with_class(&class).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }
}
