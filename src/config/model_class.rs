//! One class of a model file, given by demands, by service times and visits, or by routing.

use serde::Deserialize;

use super::model_keys::{find, given};
use super::yaml::{Entries, Place, Seconds};
use super::{Fault, refuse};
use crate::queueing::{Class, Load, Routing, Station, Visit};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClassEntry {
    pub name: String,
    rate: Option<f64>,
    share: Option<f64>,
    population: Option<f64>,
    #[serde(default, deserialize_with = "given")]
    think_time: Option<Seconds>,
    #[serde(default, deserialize_with = "given")]
    scv: Option<Scv>,
    demands: Option<Entries<Seconds>>,
    service_times: Option<Entries<Seconds>>,
    visits: Option<Entries<f64>>,
    routing: Option<Entries<Entries<f64>>>,
    reference: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a number, or one for each station, such as `{ cpu: 0.5 }`")]
enum Scv {
    Everywhere(f64),
    ByStation(Entries<f64>),
}

pub struct ClassReader<'a> {
    pub entry: &'a ClassEntry,
    pub stations: &'a [Station],
    pub place: Place,
}

impl ClassReader<'_> {
    pub fn build(&self) -> Result<Class, Fault> {
        let (entry, load) = (self.entry, self.load()?);
        let (key, times) = match (&entry.demands, &entry.service_times) {
            (Some(demands), None) => ("demands", demands),
            (None, Some(times)) => ("service_times", times),
            (None, None) => return self.refuse(&[], "it needs `demands` or `service_times`"),
            _ => return self.refuse(&["service_times"], "give `demands` or `service_times`, not both"),
        };
        let visit =
            |(name, time): &(String, Seconds)| Ok(Visit::new(self.station(&[key, name], name)?, time.0));
        let mut visits: Vec<Visit> = times.0.iter().map(visit).collect::<Result<_, Fault>>()?;
        if visits.is_empty() {
            return self.refuse(&[key], &format!("`{key}` names no station"));
        }
        match &entry.scv {
            Some(Scv::Everywhere(scv)) => visits.iter_mut().for_each(|visit| visit.scv = *scv),
            Some(Scv::ByStation(scvs)) => {
                self.assign("scv", scvs, &mut visits, |visit, scv| visit.scv = scv)?
            }
            None => {}
        }
        if entry.reference.is_some() && (entry.routing.is_none() || entry.population.is_none()) {
            return self
                .refuse(&["reference"], "only a closed class with `routing` has a `reference` station");
        }
        match (&entry.visits, &entry.routing) {
            (Some(_), Some(_)) => return self.refuse(&["routing"], "give `visits` or `routing`, not both"),
            (None, Some(_)) if entry.demands.is_some() => {
                return self.refuse(&["routing"], "`routing` goes with `service_times`, not with `demands`");
            }
            (None, Some(rows)) => {
                let routed = Class::routed(&entry.name, load, visits, &self.routing(rows)?, self.stations);
                return routed.or_else(|error| refuse(self.place.key("routing"), error.to_string()));
            }
            (Some(counts), None) => {
                self.assign("visits", counts, &mut visits, |visit, count| visit.count = count)?
            }
            (None, None) => {}
        }
        for visit in visits.iter_mut().filter(|_| entry.demands.is_some()) {
            if visit.count == 0.0 && visit.service_time > 0.0 {
                return self.refuse(&["visits"], "it has a demand at a station that it visits 0 times");
            }
            visit.service_time /= if visit.count > 0.0 { visit.count } else { 1.0 };
        }
        Ok(Class::new(&entry.name, load, visits))
    }

    fn load(&self) -> Result<Load, Fault> {
        let ClassEntry { rate, share, population, think_time, .. } = *self.entry;
        match (rate, share, population) {
            (None, None, Some(population)) => {
                Ok(Load::Closed { population, think_time: think_time.map_or(0.0, |time| time.0) })
            }
            (_, _, None) if think_time.is_some() => {
                self.refuse(&["think_time"], "`think_time` goes with a `population`")
            }
            (Some(rate), None, None) => Ok(Load::Open { rate }),
            (None, Some(share), None) => Ok(Load::Share { share }),
            _ => self.refuse(
                &[],
                "it needs exactly one of `rate` (open), `share` (of the `mmpp`) and `population` (closed)",
            ),
        }
    }

    /// Applies a figure to the visit of each station that `key` names.
    fn assign(
        &self,
        key: &str,
        figures: &Entries<f64>,
        visits: &mut [Visit],
        set: fn(&mut Visit, f64),
    ) -> Result<(), Fault> {
        figures.0.iter().try_for_each(|(name, figure)| {
            let station = self.station(&[key, name], name)?;
            match visits.iter_mut().find(|visit| visit.station == station) {
                Some(visit) => set(visit, *figure),
                None if *figure == 0.0 => {}
                None => {
                    return self.refuse(
                        &[key, name],
                        &format!("`{key}` names `{name}`, where it has no service time"),
                    );
                }
            }
            Ok(())
        })
    }

    fn routing(&self, rows: &Entries<Entries<f64>>) -> Result<Routing, Fault> {
        let closed = self.entry.population.is_some();
        let mut routing = match &self.entry.reference {
            Some(name) => Routing::around(self.station(&["reference"], name)?),
            None if closed => {
                return self
                    .refuse(&["routing"], "a closed class with `routing` needs a `reference` station");
            }
            None => Routing::new(),
        };
        for (from, row) in &rows.0 {
            for (to, probability) in &row.0 {
                let keys = ["routing", from, to];
                routing = match (from.as_str(), to.as_str()) {
                    ("in", _) | (_, "out") if closed => {
                        return self.refuse(
                            &keys,
                            "a closed class has no `in` or `out`: it returns to its `reference`",
                        );
                    }
                    ("in", _) => routing.enter(self.station(&keys, to)?, *probability),
                    (_, "out") => routing.leave(self.station(&keys[..2], from)?, *probability),
                    _ => {
                        routing.step(self.station(&keys[..2], from)?, self.station(&keys, to)?, *probability)
                    }
                };
            }
        }
        Ok(routing)
    }

    fn station(&self, keys: &[&str], name: &str) -> Result<usize, Fault> {
        find("station", name, self.stations.iter().map(|station| station.name.as_str()))
            .or_else(|message| self.refuse(keys, &message))
    }

    fn refuse<T>(&self, keys: &[&str], message: &str) -> Result<T, Fault> {
        let place = keys.iter().fold(self.place.clone(), |place, key| place.key(key));
        refuse(place, format!("class {:?}: {message}", self.entry.name))
    }
}
