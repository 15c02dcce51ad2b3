//! The event loop of a simulation.

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Exp1, Gamma};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::queue::{Agenda, Queue};
use super::slots::Slots;
use super::{BATCHES, Record, Run};
use crate::queueing::network::Network;
use crate::queueing::{Load, Model, Visit};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    /// An open request arrives, or the bursty stream switches state.
    Outside,
    /// A user of this closed class has finished thinking.
    Thought(u32),
    /// A queue finishes a request, unless its version has moved on since.
    Departure { queue: u32, version: u32 },
}

#[derive(Debug, Clone, Copy, Default)]
struct Request {
    class: usize,
    began: f64,
    station: Option<usize>,
    arrived: f64,
    /// The next of its class's visits to look at.
    next_visit: usize,
    /// The visits that it is owed at the one before. It starts as a random fraction, which rounds the counts.
    owed: f64,
    /// The visit that it makes once it has the slots for it.
    pending: Option<Visit>,
    /// A bit for each pool of which it holds a slot.
    held: u64,
    /// From 0 to 1: which replica it takes of every pool, and of the stations inside, so that these go together.
    place: f64,
}

struct Engine<'a> {
    network: &'a Network,
    model: &'a Model,
    /// By pool.
    slots: Vec<Slots>,
    pools_inside_out: Vec<usize>,
    random: Xoshiro256PlusPlus,
    now: f64,
    agenda: Agenda<Event>,
    queues: Vec<(Queue, u32)>,
    /// By station, the index of its first replica's queue.
    first_queue: Vec<usize>,
    requests: Vec<Request>,
    unused: Vec<usize>,
    state: usize,
    /// By state: the running total of the rates of each class's arrivals, then of each switch.
    outside: Vec<Vec<f64>>,
    records: Vec<Record>,
    finished: usize,
}

/// Runs until each batch has `batch_size` requests.
pub fn simulate(network: &Network, model: &Model, seed: u64, batch_size: usize) -> Run {
    let mut engine = Engine::new(network, model, seed);
    let mut batch = |size: usize, warming: bool| {
        let began = engine.now;
        engine.records.iter_mut().for_each(|record| record.batches.push(Vec::new()));
        engine.finished = 0;
        while engine.finished < size && engine.step().is_some() {}
        if warming {
            engine.records.fill(blank(model));
        }
        engine.now - began
    };
    let users: f64 = network.streams.iter().map(|stream| stream.population()).sum();
    batch((batch_size * BATCHES / 10).max(5 * users as usize), true);
    let batch_times = (0..BATCHES).map(|_| batch(batch_size, false)).collect();
    Run { records: engine.records, batch_times }
}

impl<'a> Engine<'a> {
    fn new(network: &'a Network, model: &'a Model, seed: u64) -> Self {
        let (mut queues, mut first_queue) = (Vec::new(), Vec::new());
        for center in &network.centers {
            first_queue.push(queues.len());
            let replicas = if center.queues() { center.replicas as usize } else { 1 };
            queues.extend(std::iter::repeat_n((Queue::new(center.discipline, center.servers), 0), replicas));
        }
        let outside = network.bursts.generator().iter().enumerate().map(|(state, switches)| {
            let arrivals = network.streams.iter().map(|stream| network.rate_in(stream, state));
            running_total(arrivals.chain(switches.iter().map(|rate| rate.max(0.0))))
        });
        let mut engine = Self {
            network,
            model,
            slots: model.pools.iter().map(Slots::new).collect(),
            pools_inside_out: model.pools_inside_out(),
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            now: 0.0,
            agenda: Agenda::new(),
            queues,
            first_queue,
            requests: Vec::new(),
            unused: Vec::new(),
            state: 0,
            outside: outside.collect(),
            records: vec![blank(model); network.streams.len()],
            finished: 0,
        };
        engine.state =
            pick(&running_total(network.bursts.stationary().iter().copied()), engine.random.random());
        engine.await_outside();
        for (class, stream) in network.streams.iter().enumerate() {
            (0..stream.population() as usize).for_each(|_| engine.think(class, stream.think_time()));
        }
        engine
    }

    fn step(&mut self) -> Option<()> {
        let event;
        (self.now, event) = self.agenda.take()?;
        match event {
            Event::Outside => {
                let choice = pick(&self.outside[self.state], self.random.random());
                match choice.checked_sub(self.records.len()) {
                    Some(state) => self.state = state,
                    None => self.begin(choice),
                }
                self.await_outside();
            }
            Event::Thought(class) => self.begin(class as usize),
            Event::Departure { queue, version } if self.queues[queue as usize].1 == version => {
                let index = self.queues[queue as usize].0.depart(self.now)?;
                self.await_departure(queue as usize);
                let request = self.requests[index];
                self.records[request.class].residence[request.station?] += self.now - request.arrived;
                self.move_on(index);
            }
            Event::Departure { .. } => {}
        }
        Some(())
    }

    fn exponential(&mut self) -> f64 {
        Exp1.sample(&mut self.random)
    }

    fn await_outside(&mut self) {
        if let Some(&rate) = self.outside[self.state].last().filter(|&&rate| rate > 0.0) {
            let time = self.now + self.exponential() / rate;
            self.agenda.add(time, Event::Outside);
        }
    }

    fn await_departure(&mut self, index: usize) {
        let (queue, version) = &mut self.queues[index];
        *version = version.wrapping_add(1);
        if let Some(time) = queue.next_departure() {
            self.agenda.add(time, Event::Departure { queue: index as u32, version: *version });
        }
    }

    fn think(&mut self, class: usize, think_time: f64) {
        let time = self.now + self.exponential() * think_time;
        self.agenda.add(time, Event::Thought(class as u32));
    }

    fn begin(&mut self, class: usize) {
        let index = self.unused.pop().unwrap_or_else(|| {
            self.requests.push(Request::default());
            self.requests.len() - 1
        });
        self.requests[index] =
            Request { class, began: self.now, owed: self.random.random(), ..Request::default() };
        if !self.slots.is_empty() {
            self.requests[index].place = self.random.random();
        }
        self.move_on(index);
    }

    fn move_on(&mut self, index: usize) {
        let next = self.next_visit(index);
        let Request { class, held, place, .. } = self.requests[index];
        for (pool, spec) in self.model.pools.iter().enumerate().filter(|(pool, _)| held >> pool & 1 == 1) {
            if next.is_some_and(|visit| spec.holds(class, visit.station)) {
                continue;
            }
            self.requests[index].held &= !(1 << pool);
            if let Some(waiter) = self.slots[pool].give_back(place) {
                let request = &mut self.requests[waiter];
                request.held |= 1 << pool;
                self.records[request.class].waits[pool] += self.now - request.arrived;
                self.enter(waiter);
            }
        }
        self.requests[index].pending = next;
        if next.is_some() { self.enter(index) } else { self.finish(index) }
    }

    /// Takes the slots that the pending visit needs, outermost first, and makes the visit unless one is not free.
    fn enter(&mut self, index: usize) {
        let request = &mut self.requests[index];
        let Some(visit) = request.pending else { return };
        request.arrived = self.now;
        for &pool in self.pools_inside_out.iter().rev() {
            if request.held >> pool & 1 == 0 && self.model.pools[pool].holds(request.class, visit.station) {
                if !self.slots[pool].take(request.place, index) {
                    return;
                }
                request.held |= 1 << pool;
            }
        }
        request.station = Some(visit.station);
        let place = (request.held != 0).then_some(request.place);
        let center = &self.network.centers[visit.station];
        let replicas = if center.queues() { center.replicas as usize } else { 1 };
        let queue = self.first_queue[visit.station]
            + match place {
                Some(place) => (place * replicas as f64) as usize,
                None if replicas > 1 => self.random.random_range(0..replicas),
                None => 0,
            };
        let service = self.service_time(&visit);
        self.queues[queue].0.arrive(self.now, index, service);
        self.await_departure(queue);
    }

    /// A visit that needs no service is skipped: it does not queue.
    fn next_visit(&mut self, index: usize) -> Option<Visit> {
        let request = &mut self.requests[index];
        let stream = &self.network.streams[request.class];
        loop {
            let visit = if let Some(routing) = &stream.routing {
                let mut chance: f64 = self.random.random();
                let step = routing.moves_from(request.station).find(|step| {
                    chance -= step.probability;
                    chance < 0.0
                });
                request.station = step?.to;
                stream.visits.iter().find(|visit| Some(visit.station) == request.station)?
            } else {
                while request.owed < 1.0 {
                    request.owed += stream.visits.get(request.next_visit)?.count;
                    request.next_visit += 1;
                }
                request.owed -= 1.0;
                &stream.visits[request.next_visit - 1]
            };
            if visit.service_time > 0.0 {
                return Some(*visit);
            }
        }
    }

    fn service_time(&mut self, visit: &Visit) -> f64 {
        let rare = visit.branches().nth(1).filter(|rare| self.random.random::<f64>() < rare.weight);
        let Some(branch) = rare.or_else(|| visit.branches().next()) else { return 0.0 };
        let gamma = (branch.scv > 1e-12).then(|| Gamma::new(1.0 / branch.scv, branch.scv).ok()).flatten();
        branch.mean * gamma.map_or(1.0, |gamma| gamma.sample(&mut self.random))
    }

    fn finish(&mut self, index: usize) {
        let Request { class, began, .. } = self.requests[index];
        self.unused.push(index);
        self.finished += 1;
        if let Some(batch) = self.records[class].batches.last_mut() {
            batch.push((self.now - began) as f32);
        }
        if let Load::Closed { think_time, .. } = self.network.streams[class].load {
            self.think(class, think_time);
        }
    }
}

fn blank(model: &Model) -> Record {
    Record {
        residence: vec![0.0; model.stations.len()],
        waits: vec![0.0; model.pools.len()],
        ..Record::default()
    }
}

fn running_total(weights: impl Iterator<Item = f64>) -> Vec<f64> {
    let add = |total: &mut f64, weight| {
        *total += weight;
        Some(*total)
    };
    weights.scan(0.0, add).collect()
}

/// The index at which a running total passes the share `chance` of its end.
fn pick(totals: &[f64], chance: f64) -> usize {
    let Some((whole, parts)) = totals.split_last() else { return 0 };
    parts.partition_point(|&total| total <= chance * whole)
}
