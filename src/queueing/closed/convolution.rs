//! Exact means where stations have several servers.
//!
//! The usual mean value analysis finds the probability of an idle station as 1 less all others, which loses
//! every digit with many servers. Here the network is built up one station at a time instead, and each keeps the
//! weights of its queue lengths (Buzen's convolution, in marginal form). Nothing is ever subtracted, and
//! [`Wide`] numbers cannot overflow. Open classes change a station's effective speeds (Bruell, Balbo and Afshari).

use super::Cost;
use super::lattice::{Findings, Lattice};
use super::wide::Wide;
use crate::queueing::network::{Center, Network};

/// One replica of a station, added to the network so far.
#[derive(Debug, Clone, Copy)]
struct Stage {
    /// An index into the lattice's stations.
    station: usize,
    /// The slot with the total weight of the network without this stage.
    input: usize,
    /// The first of its slots: its total, the weight and the first moment of the lengths at which all servers
    /// are busy, and the weight of each shorter length.
    slots: usize,
}

/// The order in which stations are added. Slot 0 is the weight of the users who are away.
#[derive(Debug, Clone, Default)]
struct Plan {
    stages: Vec<Stage>,
    width: usize,
    /// The slot with the total weight of the whole network.
    whole: usize,
    /// By station, the stage that its slowdown is read from.
    probes: Vec<usize>,
}

/// How many queue lengths of a station differ in speed, as far as the users can reach.
fn levels(network: &Network, lattice: &Lattice, station: usize) -> usize {
    let users = lattice.axes.iter().fold(1_usize, |sum, axis| sum.saturating_add(axis.population));
    (network.centers[station].servers.ceil() as usize).min(users)
}

pub fn cost(network: &Network, lattice: &Lattice) -> Result<Cost, String> {
    let orders = lattice.stations.iter().filter(|&&k| lattice.shares_servers(network, k)).count() as f64;
    let (mut width, mut setup) = (1.0, 0.0);
    for &station in &lattice.stations {
        let Center { replicas, servers, .. } = network.centers[station];
        if replicas.fract() != 0.0 {
            return Err(format!(
                "with several servers, an exact solution needs whole replicas, not {replicas}"
            ));
        }
        let levels = levels(network, lattice, station) as f64;
        width += (levels + 3.0) * if servers > 1.0 { replicas * orders } else { replicas + 1.0 };
        setup += levels * servers;
    }
    let steps = 6.0 * (lattice.points() * (lattice.axes.len() + 1) as f64 * width + setup);
    Ok(Cost { steps, bytes: (lattice.ring() as f64 + 1.0) * width * 16.0 })
}

impl Plan {
    fn new(network: &Network, lattice: &Lattice) -> Self {
        let mut plan = Self { width: 1, probes: vec![0; lattice.stations.len()], ..Self::default() };
        let add = |plan: &mut Self, mut input: usize, station: usize, copies: f64| {
            for _ in 0..copies as usize {
                plan.probes[station] = plan.stages.len();
                plan.stages.push(Stage { station, input, slots: plan.width });
                input = plan.width;
                plan.width += 3 + levels(network, lattice, lattice.stations[station]);
            }
            input
        };
        let replicas = |station: usize| network.centers[lattice.stations[station]].replicas;
        let (several, single): (Vec<usize>, Vec<usize>) =
            (0..lattice.stations.len()).partition(|&k| lattice.shares_servers(network, lattice.stations[k]));
        let singles = single.iter().fold(0, |input, &k| add(&mut plan, input, k, replicas(k)));
        // A station's queue can be read only when it is added last, so each gets an order of its own.
        let mut probes = Vec::new();
        for &last in &several {
            let order = several.iter().filter(|&&k| k != last).chain([&last]);
            plan.whole = order.fold(singles, |input, &k| add(&mut plan, input, k, replicas(k)));
            probes.push((last, plan.stages.len() - 1));
        }
        probes.into_iter().for_each(|(station, stage)| plan.probes[station] = stage);
        // For one server, a second copy multiplies the total weight by 1 plus the queue.
        for &station in &single {
            let whole = plan.whole;
            add(&mut plan, whole, station, 1.0);
        }
        plan
    }
}

/// The inverse of the speed that closed classes get from a station with 1, 2, … of them; the last holds onwards.
fn paces(center: &Center, levels: usize) -> Vec<f64> {
    let full = center.servers.ceil() as usize - 1;
    // Round `n` leaves in `sums[i]` the weight of all open queues beside `n` closed requests, counted from length `i`.
    let mut sums = vec![Wide::ONE; full + 1];
    for length in 1..=full {
        sums[length] = sums[length - 1] * (1.0 / length as f64);
    }
    let mut previous = Wide::ONE;
    let pace = |closed: usize| {
        sums[full] = sums[full] * (1.0 / (1.0 - center.open_load / center.servers));
        for length in (closed.min(full)..full).rev() {
            sums[length] = sums[length] + sums[length + 1] * center.open_load;
        }
        let weight = if closed <= full { sums[closed] } else { sums[full] * (1.0 / center.servers) };
        weight.over(std::mem::replace(&mut previous, weight))
    };
    (0..=levels).map(pace).collect::<Vec<f64>>().split_off(1)
}

pub fn solve(network: &Network, lattice: &Lattice) -> Findings {
    let plan = Plan::new(network, lattice);
    let paces: Vec<Vec<f64>> =
        lattice.stations.iter().map(|&k| paces(&network.centers[k], levels(network, lattice, k))).collect();
    let demands = |&station: &usize| -> Vec<f64> {
        let demand = |class: usize| network.streams[class].works[station].demand();
        lattice.axes.iter().map(|axis| demand(axis.class) / network.centers[station].replicas).collect()
    };
    let demands: Vec<Vec<f64>> = lattice.stations.iter().map(demands).collect();
    let (mask, last) = (lattice.ring() - 1, lattice.last());
    let mut ring = vec![Wide::ZERO; (mask + 1) * plan.width];
    let (mut users, mut weights) = (vec![0; lattice.axes.len()], vec![Wide::ZERO; plan.width]);
    for point in 0..=last {
        let before =
            |axis: usize| &ring[((point - lattice.axes[axis].stride) & mask) * plan.width..][..plan.width];
        let present = || (0..users.len()).filter(|&axis| users[axis] > 0);
        weights.fill(Wide::ZERO);
        weights[0] =
            present().next().map_or(Wide::ONE, |a| before(a)[0] * (lattice.axes[a].away / users[a] as f64));
        for stage in &plan.stages {
            let paces = &paces[stage.station];
            let (levels, input) = (paces.len(), weights[stage.input]);
            let own = &mut weights[stage.slots..][..3 + levels];
            own[3] = input;
            for axis in present() {
                let (demand, earlier) =
                    (demands[stage.station][axis], &before(axis)[stage.slots..][..3 + levels]);
                for length in 1..levels {
                    own[3 + length] = own[3 + length] + earlier[2 + length] * (demand * paces[length - 1]);
                }
                let (edge, step) = (earlier[2 + levels], demand * paces[levels - 1]);
                own[1] = own[1] + (earlier[1] + edge) * step;
                own[2] = own[2] + (earlier[2] + earlier[1] + edge * levels as f64) * step;
            }
            own[0] = own[3..].iter().fold(own[1], |sum, &weight| sum + weight);
        }
        ring[(point & mask) * plan.width..][..plan.width].copy_from_slice(&weights);
        lattice.advance(&mut users);
    }
    let at = |stride: usize| &ring[((last - stride) & mask) * plan.width..][..plan.width];
    let slowdown = |weights: &[Wide], station: usize| {
        let (paces, own) = (&paces[station], &weights[plan.stages[plan.probes[station]].slots..]);
        let busy_pace = paces[paces.len() - 1];
        if !lattice.shares_servers(network, lattice.stations[station]) {
            return own[0].over(weights[plan.whole]) * busy_pace;
        }
        let short = paces
            .iter()
            .zip(&own[3..])
            .zip(1_u32..)
            .map(|((pace, &weight), n)| weight * (f64::from(n) * pace));
        short.fold((own[1] + own[2]) * busy_pace, |sum, term| sum + term).over(own[0])
    };
    let strides = || lattice.axes.iter().map(|axis| axis.stride);
    let slowdowns =
        |stride| (0..lattice.stations.len()).map(|station| slowdown(at(stride), station)).collect();
    Findings {
        throughput: strides().map(|stride| at(stride)[plan.whole].over(at(0)[plan.whole])).collect(),
        slowdown: strides().chain([0]).map(slowdowns).collect(),
    }
}
