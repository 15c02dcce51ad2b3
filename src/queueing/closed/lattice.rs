//! The population vectors that an exact method walks through, from empty to full.
//!
//! A point needs only the points with one user fewer. The largest class counts slowest, so these all lie within
//! one layer of it, and a ring of that length is all that is kept.

use super::Means;
use crate::queueing::Method;
use crate::queueing::network::Network;

#[derive(Debug, Clone)]
pub struct Lattice {
    /// The closed classes that have users, smallest first.
    pub axes: Vec<Axis>,
    /// The queueing stations that they visit.
    pub stations: Vec<usize>,
}

#[derive(Debug, Clone)]
pub struct Axis {
    pub class: usize,
    pub population: usize,
    /// How many points back the one with a user fewer is.
    pub stride: usize,
    /// Think time, and time at delay stations.
    pub away: f64,
}

/// What an exact method finds at the full population.
#[derive(Debug, Clone)]
pub struct Findings {
    /// By axis.
    pub throughput: Vec<f64>,
    /// By axis and then for a newcomer, by station of the lattice: a visit's time over its service time.
    pub slowdown: Vec<Vec<f64>>,
}

impl Lattice {
    pub fn new(network: &Network) -> Result<Self, String> {
        let active =
            network.streams.iter().enumerate().filter(|(_, s)| s.population() > 0.0 && !network.blocked(s));
        let mut axes = Vec::new();
        for (class, stream) in active {
            if stream.population().fract() != 0.0 {
                return Err(format!(
                    "an exact solution needs whole populations, not {}",
                    stream.population()
                ));
            }
            let delays = stream.works.iter().zip(&network.centers).filter(|(_, center)| !center.queues());
            let away = stream.think_time() + delays.map(|(work, _)| work.demand()).sum::<f64>();
            axes.push(Axis { class, population: stream.population() as usize, stride: 1, away });
        }
        axes.sort_by_key(|axis| axis.population);
        for index in 1..axes.len() {
            axes[index].stride = axes[index - 1].stride.saturating_mul(axes[index - 1].population + 1);
        }
        let visited = |k: usize| axes.iter().any(|axis| network.streams[axis.class].works[k].demand() > 0.0);
        let stations =
            (0..network.centers.len()).filter(|&k| network.centers[k].queues() && visited(k)).collect();
        Ok(Self { axes, stations })
    }

    pub fn points(&self) -> f64 {
        self.axes.iter().map(|axis| axis.population as f64 + 1.0).product()
    }

    /// The length of the ring: a power of two, so that a mask wraps an index.
    pub fn ring(&self) -> usize {
        let layer = self.axes.last().map_or(1, |axis| axis.stride);
        layer.saturating_add(1).checked_next_power_of_two().unwrap_or(usize::MAX)
    }

    /// The index of the full population.
    pub fn last(&self) -> usize {
        self.axes.iter().map(|axis| axis.stride * axis.population).sum()
    }

    /// Moves the users of each axis on to the next point.
    #[inline(always)]
    pub fn advance(&self, users: &mut [usize]) {
        for (users, axis) in users.iter_mut().zip(&self.axes) {
            if *users < axis.population {
                *users += 1;
                return;
            }
            *users = 0;
        }
    }

    /// Whether a station's speed depends on the length of its queue.
    pub fn shares_servers(&self, network: &Network, station: usize) -> bool {
        network.centers[station].servers > 1.0
    }

    pub fn into_means(self, network: &Network, findings: &Findings) -> Means {
        let mut throughput = vec![0.0; network.streams.len()];
        let delays = |class: usize| {
            let axis = self.axes.iter().position(|axis| axis.class == class).unwrap_or(self.axes.len());
            throughput[class] = findings.throughput.get(axis).copied().unwrap_or(0.0);
            let works = &network.streams[class].works;
            let mut delays: Vec<f64> =
                (0..works.len()).map(|k| network.open_delay(k, works[k].service)).collect();
            for (&station, slowdown) in self.stations.iter().zip(&findings.slowdown[axis]) {
                delays[station] = works[station].service * (slowdown - 1.0).max(0.0);
            }
            delays
        };
        let delay = (0..network.streams.len()).map(delays).collect();
        Means { method: Method::Exact, throughput, delay }
    }
}
