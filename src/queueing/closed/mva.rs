//! Exact mean value analysis (Reiser and Lavenberg) where every station has one server.
//!
//! An arriving request finds the queues of the network without it. Open classes stretch the demands of the
//! closed ones. The recursion only adds, multiplies and divides positive numbers, so it is stable.

use super::Cost;
use super::lattice::{Findings, Lattice};
use crate::queueing::network::Network;

pub fn cost(lattice: &Lattice) -> Cost {
    let stations = lattice.stations.len() as f64;
    Cost {
        steps: lattice.points() * lattice.axes.len() as f64 * (stations + 3.0),
        bytes: lattice.ring() as f64 * 8.0 * (stations + 5.0),
    }
}

pub fn solve(network: &Network, lattice: &Lattice) -> Findings {
    // With a length that it knows, the compiler keeps a point's queues in registers.
    match lattice.stations.len() {
        1 => walk(network, lattice, [0.0; 1]),
        2 => walk(network, lattice, [0.0; 2]),
        3 | 4 => walk(network, lattice, [0.0; 4]),
        5 => walk(network, lattice, [0.0; 5]),
        6 => walk(network, lattice, [0.0; 6]),
        7 | 8 => walk(network, lattice, [0.0; 8]),
        stations => walk(network, lattice, vec![0.0; stations]),
    }
}

/// A figure for each station.
trait Row: Clone + AsRef<[f64]> + AsMut<[f64]> {}

impl<T: Clone + AsRef<[f64]> + AsMut<[f64]>> Row for T {}

/// A class, at the point that is being worked on.
struct Terms<R> {
    stride: usize,
    away: f64,
    demands: R,
    users: f64,
}

impl<R: Row> Terms<R> {
    /// Adds the class's queues to `queues`, and gives its throughput. `times` is scratch.
    #[inline(always)]
    fn visit(&self, found: &R, times: &mut R, queues: &mut R) -> f64 {
        for ((time, demand), found) in
            times.as_mut().iter_mut().zip(self.demands.as_ref()).zip(found.as_ref())
        {
            *time = demand * found;
        }
        // Two running sums, which the processor adds side by side.
        let (pairs, odd) = times.as_ref().as_chunks::<2>();
        let sums = pairs.iter().fold([-0.0; 2], |sums, pair| [sums[0] + pair[0], sums[1] + pair[1]]);
        let throughput =
            self.users / (odd.iter().fold(self.away, |sum, time| sum + time) + sums[0] + sums[1]);
        queues.as_mut().iter_mut().zip(times.as_ref()).for_each(|(queue, time)| *queue += throughput * time);
        throughput
    }
}

/// Each point of the ring holds, by station, the replicas plus the queue; demands are those on one replica.
fn walk<R: Row>(network: &Network, lattice: &Lattice, blank: R) -> Findings {
    let row = |cell: &dyn Fn(usize) -> f64| {
        let mut row = blank.clone();
        row.as_mut().iter_mut().zip(&lattice.stations).for_each(|(slot, &station)| *slot = cell(station));
        row
    };
    let stretch = |k: usize| 1.0 / ((1.0 - network.centers[k].open_load) * network.centers[k].replicas);
    let terms = lattice.axes.iter().map(|axis| {
        let demands = row(&|station| network.streams[axis.class].works[station].demand() * stretch(station));
        Terms { stride: axis.stride, away: axis.away, demands, users: 0.0 }
    });
    let (mut terms, empty): (Vec<Terms<R>>, R) =
        (terms.collect(), row(&|station| network.centers[station].replicas));
    let (mask, last) = (lattice.ring() - 1, lattice.last());
    let mut ring = vec![empty.clone(); mask + 1];
    let (mut times, mut queues, mut before) = (blank.clone(), empty.clone(), empty.clone());
    // A run goes through all populations of the first class, whose point before is the one just finished.
    let run = lattice.axes.first().map_or(1, |axis| axis.population + 1);
    let mut users = vec![0; terms.len()];
    for start in (0..=last).step_by(run) {
        terms.iter_mut().zip(&users).for_each(|(class, &users)| class.users = users as f64);
        let Some((first, others)) = terms.split_first_mut() else { break };
        for point in start..start + run {
            queues.clone_from(&empty);
            for class in others.iter().filter(|class| class.users > 0.0) {
                class.visit(&ring[(point - class.stride) & mask], &mut times, &mut queues);
            }
            if point > start {
                first.users += 1.0;
                first.visit(&before, &mut times, &mut queues);
            }
            before.clone_from(&queues);
            ring[point & mask].clone_from(&queues);
        }
        users[0] = run - 1;
        lattice.advance(&mut users);
    }
    let found = |stride: usize| &ring[(last - stride) & mask];
    let throughput =
        |class: &Terms<R>| class.visit(found(class.stride), &mut blank.clone(), &mut blank.clone());
    let slowdown = |stride| {
        lattice.stations.iter().zip(found(stride).as_ref()).map(|(&k, found)| found * stretch(k)).collect()
    };
    Findings {
        throughput: terms.iter().map(throughput).collect(),
        slowdown: terms.iter().map(|class| class.stride).chain([0]).map(slowdown).collect(),
    }
}
