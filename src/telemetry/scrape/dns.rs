//! The replicas behind a host name.

use std::net::IpAddr;
use std::time::Duration;

use crate::telemetry::{Address, limits};

const TIMEOUT: Duration = Duration::from_secs(5);

/// One address for each replica of a page, in order.
pub async fn replicas(page: &Address) -> Result<Vec<IpAddr>, String> {
    let host = page.url().host_str().unwrap_or_default().trim_matches(['[', ']']);
    let found = match tokio::time::timeout(TIMEOUT, tokio::net::lookup_host((host, 0))).await {
        Ok(Ok(found)) => one_for_each(found.map(|address| address.ip()).collect()),
        Ok(Err(error)) => return Err(format!("cannot find the replicas of {host}: {error}")),
        Err(_) => return Err(format!("cannot find the replicas of {host}: DNS did not answer")),
    };
    match found.len() {
        0 => Err(format!("{host} has no addresses")),
        1..=limits::REPLICAS => Ok(found),
        _ => Err(format!("{host} has more than the limit of {} addresses", limits::REPLICAS)),
    }
}

/// A replica with addresses of both families must count once, so IPv6 is used only where there is no IPv4.
fn one_for_each(mut addresses: Vec<IpAddr>) -> Vec<IpAddr> {
    if addresses.iter().any(IpAddr::is_ipv4) {
        addresses.retain(IpAddr::is_ipv4);
    }
    addresses.sort();
    addresses.dedup();
    addresses
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replica_with_both_kinds_of_address_counts_once() {
        let parse = |texts: &[&str]| texts.iter().map(|text| text.parse().unwrap()).collect::<Vec<IpAddr>>();
        assert_eq!(
            one_for_each(parse(&["::1", "127.0.0.2", "127.0.0.1", "127.0.0.2"])),
            parse(&["127.0.0.1", "127.0.0.2"])
        );
        assert_eq!(one_for_each(parse(&["::1"])), parse(&["::1"]));
    }
}
