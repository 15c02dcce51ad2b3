//! Erlang's C formula, and the slowdown of an M/M/c queue that follows from it.

/// The probability that a request waits, when Poisson arrivals keep `busy` of the `servers` busy.
///
/// For a fraction of servers under processor sharing it is the factor that makes [`slowdown`] exact.
pub fn erlang_c(servers: f64, busy: f64) -> f64 {
    if busy >= servers {
        return 1.0;
    }
    if servers <= 1.0 || busy <= 0.0 {
        return busy.max(0.0);
    }
    // `last` is the longest queue in which a newcomer is not slowed; `loss` is Erlang's B for that many servers.
    let last = servers.ceil() - 1.0;
    let first = (busy - 10.0 * busy.sqrt()).floor().max(0.0);
    let loss =
        (first as u32 + 1..=last as u32).fold(1.0, |loss, n| busy * loss / (f64::from(n) + busy * loss));
    let utilization = busy / servers;
    let beyond = loss * utilization / (1.0 - utilization);
    let excess = loss * (last + 1.0 - servers) + beyond * (last + 1.0 - servers + 1.0 / (1.0 - utilization));
    excess / (1.0 + beyond) * (1.0 - utilization)
}

/// Mean response time over mean service time, in an M/M/c queue or under processor sharing: `1 + C / (c − a)`.
/// It is infinite from a `utilization` of 1.
pub fn slowdown(servers: f64, utilization: f64) -> f64 {
    let (servers, utilization) = (servers.max(1.0), utilization.clamp(0.0, 1.0));
    1.0 + erlang_c(servers, servers * utilization) / (servers * (1.0 - utilization))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delays_match_the_textbook_queues() {
        assert!((erlang_c(4.0, 3.0) - 0.509_433_962_264).abs() < 1e-11);
        assert!((erlang_c(2.0, 1.0) - 1.0 / 3.0).abs() < 1e-14);
        assert!((slowdown(1.0, 0.5) - 2.0).abs() < 1e-12 && (slowdown(4.0, 0.75) - 1.509_434).abs() < 1e-6);
    }

    #[test]
    fn a_fraction_of_a_server_lies_between_its_neighbours() {
        let slowdown = |servers: f64| slowdown(servers, 0.9 / servers);
        assert!(slowdown(1.0) > slowdown(1.5) && slowdown(1.5) > slowdown(2.0));
        assert!((slowdown(2.0 + 1e-9) - slowdown(2.0)).abs() < 1e-8);
        assert!((slowdown(1.0 + 1e-9) - slowdown(1.0)).abs() < 1e-6);
    }
}
