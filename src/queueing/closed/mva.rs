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
        1 => walk(network, lattice, [1.0; 1]),
        2 => walk(network, lattice, [1.0; 2]),
        3 | 4 => walk(network, lattice, [1.0; 4]),
        5 | 6 => walk(network, lattice, [1.0; 6]),
        7 | 8 => walk(network, lattice, [1.0; 8]),
        stations => walk(network, lattice, vec![1.0; stations]),
    }
}

/// A class's figures, by station.
struct Terms<Row> {
    stride: usize,
    away: f64,
    demands: Row,
    /// The demands on one replica.
    shares: Row,
}

/// Each point of the ring holds, by station, 1 plus the queue of one replica.
fn walk<Row: Clone + AsRef<[f64]> + AsMut<[f64]>>(
    network: &Network,
    lattice: &Lattice,
    empty: Row,
) -> Findings {
    let row = |cell: &dyn Fn(usize) -> f64| {
        let mut row = empty.clone();
        let cells = lattice.stations.iter().map(|&station| cell(station)).chain(std::iter::repeat(0.0));
        row.as_mut().iter_mut().zip(cells).for_each(|(slot, cell)| *slot = cell);
        row
    };
    let stretch = |station: usize| 1.0 / (1.0 - network.centers[station].open_load);
    let terms = lattice.axes.iter().map(|axis| {
        let demand = |station: usize| network.streams[axis.class].works[station].demand() * stretch(station);
        let shares = row(&|station| demand(station) / network.centers[station].replicas);
        Terms { stride: axis.stride, away: axis.away, demands: row(&demand), shares }
    });
    let terms: Vec<Terms<Row>> = terms.collect();
    let (mask, last) = (lattice.ring() - 1, lattice.last());
    let mut ring = vec![empty.clone(); mask + 1];
    let (mut users, mut queues) = (vec![0; terms.len()], empty.clone());
    for point in 1..=last {
        lattice.advance(&mut users);
        queues.clone_from(&empty);
        // The first class depends on the point just finished, so the others' work overlaps that wait.
        for (class, &users) in terms.iter().zip(&users).rev().filter(|&(_, &users)| users > 0) {
            let found = ring[(point - class.stride) & mask].as_ref();
            let throughput = users as u32 as f64 / cycle_time(class, found);
            for ((queue, share), found) in queues.as_mut().iter_mut().zip(class.shares.as_ref()).zip(found) {
                *queue += throughput * (share * found);
            }
        }
        ring[point & mask].clone_from(&queues);
    }
    let found = |stride: usize| ring[(last - stride) & mask].as_ref();
    let throughput =
        |(class, users): (&Terms<Row>, usize)| users as f64 / cycle_time(class, found(class.stride));
    let slowdown =
        |stride| lattice.stations.iter().zip(found(stride)).map(|(&k, found)| found * stretch(k)).collect();
    Findings {
        throughput: terms.iter().zip(users).map(throughput).collect(),
        slowdown: terms.iter().map(|class| class.stride).chain([0]).map(slowdown).collect(),
    }
}

/// Two running sums, which the processor adds side by side.
#[inline(always)]
fn cycle_time<Row: AsRef<[f64]>>(class: &Terms<Row>, found: &[f64]) -> f64 {
    let ((demands, odd_demand), (found, odd_found)) =
        (class.demands.as_ref().as_chunks::<2>(), found.as_chunks::<2>());
    let mut sums = [class.away, -0.0];
    for (demands, found) in demands.iter().zip(found) {
        sums = [sums[0] + demands[0] * found[0], sums[1] + demands[1] * found[1]];
    }
    odd_demand.iter().zip(odd_found).fold(sums[0] + sums[1], |sum, (demand, found)| sum + demand * found)
}
