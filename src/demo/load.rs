//! Open Poisson traffic: requests arrive on time whether or not earlier ones have been answered.

use std::sync::{Arc, Mutex};

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;
use reqwest::Client;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::story::Class;
use crate::daemon::{clock, lock};

/// On a machine that is too busy to keep up, requests beyond this many open ones of a class are not sent.
const MOST_OPEN: usize = 2000;

/// The response times that the clients have measured and nobody has taken yet.
#[derive(Clone, Default)]
pub struct Latencies(Arc<Mutex<Vec<f64>>>);

impl Latencies {
    /// Takes them all.
    pub fn take(&self) -> Vec<f64> {
        std::mem::take(&mut *lock(&self.0))
    }

    fn add(&self, seconds: f64) {
        let mut latencies = lock(&self.0);
        if latencies.len() < MOST_OPEN {
            latencies.push(seconds);
        }
    }
}

/// Sends one class's requests to the server at `base`, by the story that began at `start`, until dropped.
pub async fn send(
    client: Client,
    base: String,
    class: &Class,
    start: Instant,
    seed: u64,
    latencies: Latencies,
) {
    let mut open = JoinSet::new();
    for time in arrivals(class, seed) {
        sleep_until(start + clock::duration(time)).await;
        while open.try_join_next().is_some() {}
        // Requests that fell due while the process was suspended would come as one flood.
        if open.len() >= MOST_OPEN || start.elapsed().as_secs_f64() - time > 1.0 {
            continue;
        }
        let (request, latencies) = (client.get(format!("{base}/{}", class.name)), latencies.clone());
        open.spawn(async move {
            let sent = Instant::now();
            if let Ok(response) = request.send().await
                && response.bytes().await.is_ok()
            {
                latencies.add(sent.elapsed().as_secs_f64());
            }
        });
    }
}

/// The times of a Poisson process whose rate changes, by thinning one that runs at the peak rate.
fn arrivals(class: &Class, seed: u64) -> impl Iterator<Item = f64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut time = 0.0;
    std::iter::repeat_with(move || {
        loop {
            time += random.sample::<f64, _>(Exp1) / class.peak_rate;
            if random.random::<f64>() * class.peak_rate < class.rate(time) {
                return time;
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use super::super::story::{CLASSES, END, GROWTH_ENDS, GROWTH_STARTS, HEAVY};
    use super::*;

    #[test]
    fn arrivals_follow_the_rate_of_each_phase() {
        for (from, to, expected) in
            [(0.0, GROWTH_STARTS, 20.0), (GROWTH_STARTS, GROWTH_ENDS, 40.0), (GROWTH_ENDS, END, 60.0)]
        {
            let count = |seed| {
                arrivals(&CLASSES[HEAVY], seed)
                    .skip_while(|&time| time < from)
                    .take_while(|&time| time < to)
                    .count()
            };
            let rate = (0..20).map(count).sum::<usize>() as f64 / 20.0 / (to - from);
            assert!((rate / expected - 1.0).abs() < 0.03, "{rate}");
        }
    }
}
