//! Random routes through a network, and the visit counts that follow from the traffic equations.

use super::error::Flaw;
use super::matrix::Matrix;
use super::{Class, Error, Load, Place, Station, Visit};

/// How far a row of probabilities may be from 1. Three times 0.333 passes, and is scaled up.
const ROUNDING: f64 = 2e-3;
const MOST_STATIONS: usize = 500;

/// The probabilities with which a request moves from station to station.
///
/// Stations are named by their index in the model.
///
/// ```
/// use loadline::queueing::{Class, Discipline, Load, Routing, Station, Visit};
///
/// let stations = [Station::new("cpu", Discipline::Ps), Station::new("disk", Discipline::Fcfs)];
/// let routing = Routing::new().enter(0, 1.0).step(0, 1, 0.75).leave(0, 0.25).step(1, 0, 1.0);
/// let services = vec![Visit::new(0, 0.020), Visit::new(1, 0.015)];
/// let order = Class::routed("order", Load::Open { rate: 2.0 }, services, &routing, &stations)?;
/// assert!((order.visits[0].count - 4.0).abs() < 1e-12);
/// assert!((order.visits[1].count - 3.0).abs() < 1e-12);
/// # Ok::<(), loadline::queueing::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Routing {
    moves: Vec<Move>,
    reference: Option<usize>,
}

/// One move; `None` is the outside.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Move {
    pub from: Option<usize>,
    pub to: Option<usize>,
    pub probability: f64,
}

impl Routing {
    /// A routing with no moves yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// A closed routing with no moves yet. A request begins at `reference`, and ends on its way back there.
    pub fn around(reference: usize) -> Self {
        Self { moves: Vec::new(), reference: Some(reference) }.enter(reference, 1.0)
    }

    /// A new request starts at `station` with this probability.
    #[must_use]
    pub fn enter(self, station: usize, probability: f64) -> Self {
        self.with(None, Some(station), probability)
    }

    /// A request that was served at `from` goes on to `to` with this probability.
    #[must_use]
    pub fn step(self, from: usize, to: usize, probability: f64) -> Self {
        let to = Some(to).filter(|_| self.reference != Some(to));
        self.with(Some(from), to, probability)
    }

    /// A request that was served at `station` is finished with this probability.
    #[must_use]
    pub fn leave(self, station: usize, probability: f64) -> Self {
        self.with(Some(station), None, probability)
    }

    fn with(mut self, from: Option<usize>, to: Option<usize>, probability: f64) -> Self {
        self.moves.push(Move { from, to, probability });
        self
    }

    /// The moves out of a station, or into the network.
    pub(super) fn moves_from(&self, from: Option<usize>) -> impl Iterator<Item = &Move> {
        self.moves.iter().filter(move |step| step.from == from && step.probability > 0.0)
    }

    /// Whether `visits` are to the stations that requests reach, each once, with counts that balance.
    pub(super) fn explains(&self, visits: &[Visit]) -> bool {
        let count = |station| visits.iter().find(|visit| visit.station == station).map(|visit| visit.count);
        let inflow = |station| -> f64 {
            let moves = self.moves.iter().filter(|step| step.to == Some(station));
            moves.map(|step| step.probability * step.from.map_or(Some(1.0), count).unwrap_or(0.0)).sum()
        };
        self.reached().len() == visits.len()
            && self.reached().into_iter().all(|station| {
                count(station).is_some_and(|count| (inflow(station) - count).abs() <= 1e-6 * count)
            })
    }

    /// The stations that a request can get to, nearest first.
    fn reached(&self) -> Vec<usize> {
        let (mut reached, mut from, mut explored) = (Vec::new(), None, 0);
        loop {
            for to in self.moves_from(from).filter_map(|step| step.to) {
                if !reached.contains(&to) {
                    reached.push(to);
                }
            }
            let Some(&next) = reached.get(explored) else { return reached };
            (from, explored) = (Some(next), explored + 1);
        }
    }

    /// The same routing with rows that sum to exactly 1, or what is wrong with it.
    fn normalized(&self, stations: &[Station]) -> Result<Self, String> {
        for step in &self.moves {
            if let Some(unknown) = [step.from, step.to].into_iter().flatten().find(|&k| k >= stations.len()) {
                return Err(format!("routing names station {unknown}, which does not exist"));
            }
        }
        let name = |from: Option<usize>| from.map_or("`in`".into(), |k| format!("{:?}", stations[k].name));
        if let Some(step) = self.moves.iter().find(|step| !(0.0..=1.0).contains(&step.probability)) {
            return Err(format!("routing from {} has the probability {}", name(step.from), step.probability));
        }
        let reached = self.reached();
        if reached.len() > MOST_STATIONS {
            return Err(format!("routing reaches more than {MOST_STATIONS} stations; give visits instead"));
        }
        let mut routing = self.clone();
        let rows = self.moves.iter().map(|step| step.from).chain(reached.into_iter().map(Some));
        for from in rows.chain([None]).collect::<std::collections::BTreeSet<_>>() {
            let total = self.moves_from(from).fold(0.0, |sum, step| sum + step.probability);
            if (total - 1.0).abs() > ROUNDING {
                return Err(format!(
                    "routing from {} sums to {}, not 1",
                    name(from),
                    (total * 1e9).round() / 1e9
                ));
            }
            routing
                .moves
                .iter_mut()
                .filter(|step| step.from == from)
                .for_each(|step| step.probability /= total);
        }
        Ok(routing)
    }

    /// A station from which no chain of moves leads out.
    fn trap(&self, reached: &[usize]) -> Option<usize> {
        let mut trapped = reached.to_vec();
        loop {
            let before = trapped.clone();
            trapped.retain(|&k| {
                self.moves_from(Some(k)).all(|step| step.to.is_some_and(|to| before.contains(&to)))
            });
            if trapped.len() == before.len() {
                return trapped.first().copied();
            }
        }
    }

    /// Solves the traffic equations: the mean number of visits to each of `reached`.
    fn counts(&self, reached: &[usize]) -> Vec<f64> {
        let index = |station| reached.iter().position(|&k| Some(k) == station);
        let (mut entries, mut exits) = (vec![0.0; reached.len()], vec![0.0; reached.len()]);
        let mut steps = Matrix::zeros(reached.len());
        for step in &self.moves {
            match (step.from, index(step.from), index(step.to)) {
                (None, _, Some(to)) => entries[to] += step.probability,
                (_, Some(from), Some(to)) => steps[(from, to)] += step.probability,
                (_, Some(from), None) => exits[from] += step.probability,
                _ => {}
            }
        }
        steps.occupancy(&exits).row_times(&entries)
    }
}

impl Class {
    /// A class that takes a random route. `services` give each station's service time; their counts are ignored.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] when the moves from a station do not sum to 1, a request can never finish, or it
    /// reaches a station that has no service time.
    pub fn routed(
        name: impl Into<String>,
        load: Load,
        services: Vec<Visit>,
        routing: &Routing,
        stations: &[Station],
    ) -> Result<Self, Error> {
        let name = name.into();
        let invalid = |reason| Place::Class(name.clone()).invalid(Flaw::of("routing", reason));
        let routing = routing.normalized(stations).map_err(invalid)?;
        let reached = routing.reached();
        if let Some(trap) = routing.trap(&reached) {
            let goal = routing.reference.map_or("`out`".into(), |k| format!("{:?}", stations[k].name));
            let trap = &stations[trap].name;
            return Err(invalid(format!("routing never leaves: no path leads from {trap:?} to {goal}")));
        }
        let visit = |(&station, count): (&usize, f64)| {
            let service = services.iter().find(|service| service.station == station);
            service.map(|service| service.with_count(count)).ok_or_else(|| {
                invalid(format!("routing reaches {:?}, which has no service time", stations[station].name))
            })
        };
        let visits = reached.iter().zip(routing.counts(&reached)).map(visit).collect::<Result<_, _>>()?;
        Ok(Self { name, load, visits, routing: Some(routing) })
    }
}
