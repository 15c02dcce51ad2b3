//! How much longer a request takes at a busy resource than at an idle one.
//!
//! Calibration needs this for every block of a window, so it uses the closed form for Poisson arrivals
//! and leaves everything else to [`crate::queueing`].

/// The stretch grows without bound towards saturation, where no steady state describes a sample.
const HIGHEST_UTILIZATION: f64 = 0.95;

/// Mean response time over demand, under processor sharing. Below one server, the server is slow.
pub fn stretch(servers: f64, utilization: f64) -> f64 {
    let utilization = utilization.clamp(0.0, HIGHEST_UTILIZATION);
    if servers <= 1.0 {
        return 1.0 / (servers * (1.0 - utilization));
    }
    let fewer = servers.floor();
    let mut chance = chance_of_waiting(fewer, utilization);
    if servers > fewer {
        chance += (servers - fewer) * (chance_of_waiting(fewer + 1.0, utilization) - chance);
    }
    1.0 + chance / (servers * (1.0 - utilization))
}

/// Erlang's C formula, or Sakasegawa's approximation where the servers are many and waiting is rare.
fn chance_of_waiting(servers: f64, utilization: f64) -> f64 {
    if servers > 64.0 {
        return utilization.powf((2.0 * (servers + 1.0)).sqrt() - 1.0);
    }
    let busy = servers * utilization;
    let blocking =
        (1..=servers as u32).fold(1.0, |blocking, n| busy * blocking / (f64::from(n) + busy * blocking));
    blocking / (1.0 - utilization * (1.0 - blocking))
}

/// The demand of the request that a busy server is typically working on. It sets the length of a wait
/// in a first-come queue, and the time that the queue takes to settle.
pub fn typical_demand(rates: &[f64], demands: &[f64]) -> f64 {
    super::stats::weighted_mean(demands.iter().zip(rates).map(|(&demand, rate)| (demand, demand * rate)))
        .unwrap_or(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stretch_matches_the_textbook_queues() {
        assert!((stretch(1.0, 0.5) - 2.0).abs() < 1e-12);
        assert!((stretch(4.0, 0.75) - 1.509).abs() < 1e-3);
        assert!((stretch(0.5, 0.5) - 4.0).abs() < 1e-12);
    }
}
