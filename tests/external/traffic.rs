//! Poisson requests to a real server on loopback.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::try_get;

const CLIENTS: usize = 6;

/// Sends each URL requests at its rate for `seconds`, and returns when they are answered.
/// On a machine too busy for that, what is not sent in time is not sent.
pub fn send(mix: &[(&str, f64)], seconds: f64, seed: u64) {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut plan = Vec::new();
    for &(url, rate) in mix {
        let times =
            std::iter::successors(Some(0.0), |time| Some(time + random.sample::<f64, _>(Exp1) / rate));
        plan.extend(times.skip(1).take_while(|&time| time < seconds).map(|time| (time, url)));
    }
    plan.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (plan, start) = (Mutex::new(plan), Instant::now());
    let next = || plan.lock().unwrap().pop().filter(|_| start.elapsed().as_secs_f64() < seconds + 0.2);
    std::thread::scope(|scope| {
        for _ in 0..CLIENTS {
            scope.spawn(|| {
                while let Some((time, url)) = next() {
                    std::thread::sleep(Duration::from_secs_f64(time).saturating_sub(start.elapsed()));
                    assert_eq!(try_get(url).map(|reply| reply.status), Some(200), "{url}");
                }
            });
        }
    });
}
