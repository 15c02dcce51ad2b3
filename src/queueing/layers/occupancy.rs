//! How many requests are inside a pool, by a flow-equivalent server (Chandy, Herzog and Woo, 1975).
//!
//! With `n` requests inside, the stations pass `X(n) = G(n − 1) / G(n)` a second, where `G` is the normalizing constant
//! of the closed network that they form (Buzen's convolution). The number inside or waiting is then a birth–death
//! chain with the death rate `X(min(n, slots))` (Avi-Itzhak and Heyman, 1973). This is exact for one exponential station,
//! and close otherwise. All classes count as one.

/// A weight this much smaller than the largest is dropped.
const NEGLIGIBLE: f64 = 1e-30;

/// A station inside a pool, as the requests of one of the pool's replicas load it.
#[derive(Debug, Clone, Copy)]
pub struct Inner {
    /// Infinite for a delay.
    pub servers: f64,
    /// The servers that they would keep busy at the offered rate.
    pub work: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Occupancy {
    /// The offered rate over `X(slots)`.
    pub load: f64,
    /// The probability that all slots are taken.
    pub full: f64,
    /// The mean number of slots taken.
    pub inside: f64,
}

impl Occupancy {
    pub fn of(stations: &[Inner], slots: usize) -> Self {
        let work: f64 = stations.iter().map(|station| station.work).sum();
        // The asymptotic bound on the load. At the rate that makes it 1, `G` is largest near `slots`.
        let bound =
            stations.iter().map(|station| station.work / station.servers).fold(work / slots as f64, f64::max);
        if !bound.is_normal() {
            return Self { load: bound.max(0.0), full: bound.min(1.0), inside: 0.0 };
        }
        let at_bound = constants(stations, bound.recip(), slots);
        let ratio = at_bound.get(slots).zip(at_bound.get(slots - 1)).map(|(last, before)| last / before);
        let load = bound * ratio.filter(|ratio| ratio.is_finite()).unwrap_or(1.0).max(1.0);
        if load >= 1.0 {
            return Self { load, full: 1.0, inside: slots as f64 };
        }
        let mut weights = constants(stations, 1.0, slots);
        weights.iter_mut().skip(slots).for_each(|last| *last /= 1.0 - load);
        let total: f64 = weights.iter().sum();
        Self {
            load,
            full: weights.get(slots).map_or(0.0, |last| last / total),
            inside: weights.iter().enumerate().map(|(count, weight)| count as f64 * weight).sum::<f64>()
                / total,
        }
    }
}

/// `G(0)` to at most `G(slots)`, up to a factor, with every station's work multiplied by `scale`.
fn constants(stations: &[Inner], scale: f64, slots: usize) -> Vec<f64> {
    let convolve = |so_far: Vec<f64>, station: &Inner| {
        let own = weights(station.servers, station.work * scale, slots);
        let mut sum = vec![0.0; (so_far.len() + own.len() - 1).min(slots + 1)];
        for (count, weight) in so_far.iter().enumerate().filter(|&(_, &weight)| weight > 0.0) {
            sum[count..].iter_mut().zip(&own).for_each(|(sum, own)| *sum += weight * own);
        }
        let largest = sum.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        sum.into_iter().map(|weight| weight / largest).collect()
    };
    stations.iter().fold(vec![1.0], convolve)
}

/// The relative probabilities of 0, 1, 2, … requests at an M/M/c station, the largest being 1.
fn weights(servers: f64, work: f64, slots: usize) -> Vec<f64> {
    let (mut logs, mut largest) = (vec![0.0], 0.0_f64);
    for count in 1..=slots {
        let next = logs[count - 1] + (work / servers.min(count as f64)).ln();
        if next < largest + NEGLIGIBLE.ln() {
            break;
        }
        largest = largest.max(next);
        logs.push(next);
    }
    logs.into_iter().map(|log| (log - largest).exp()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn around_a_delay_it_is_erlangs_queue() {
        let found = Occupancy::of(&[Inner { servers: f64::INFINITY, work: 3.0 }], 4);
        assert!((found.load - 0.75).abs() < 1e-12 && (found.inside - 3.0).abs() < 1e-12);
        assert!((found.full - 0.509_433_962_264).abs() < 1e-11);
    }

    #[test]
    fn around_one_server_it_only_moves_the_queue() {
        let found = Occupancy::of(&[Inner { servers: 1.0, work: 0.9 }], 8);
        assert!((found.load - 0.9).abs() < 1e-12 && (found.full - 0.9_f64.powi(8)).abs() < 1e-12);
        assert!((found.inside - 9.0 * (1.0 - found.full)).abs() < 1e-12);
    }

    #[test]
    fn around_a_server_and_a_delay_the_capacity_is_that_of_the_machine_repairman() {
        // Two slots, and a delay of half the service: the server is idle with the probability 0.125 / 1.625.
        let found = Occupancy::of(
            &[Inner { servers: 1.0, work: 0.6 }, Inner { servers: f64::INFINITY, work: 0.3 }],
            2,
        );
        assert!((found.load - 0.6 * 1.625 / 1.5).abs() < 1e-12);
    }
}
