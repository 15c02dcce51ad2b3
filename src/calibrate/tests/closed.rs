use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::window::ResourceSample;

/// An hour of one first-come server. Each user is of a class, and thinks for `think` seconds between requests.
pub(crate) fn closed_samples(users: &[usize], demands: &[f64], think: f64, seed: u64) -> Vec<Sample> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut draw = |mean: f64| mean * random.sample::<f64, _>(Exp1);
    let mut ready: Vec<f64> = users.iter().map(|_| draw(think)).collect();
    let (mut free, mut work, mut done) = (0.0_f64, [0.0; 241], vec![vec![(0.0, 0.0); demands.len()]; 241]);
    while free < 3600.0 {
        let user = (0..users.len()).min_by(|&a, &b| ready[a].total_cmp(&ready[b])).unwrap();
        let start = ready[user].max(free);
        free = start + draw(demands[users[user]]);
        let row = ((free / 15.0) as usize).min(240);
        let earlier = (row as f64 * 15.0 - start).max(0.0);
        work[row] += free - start - earlier;
        work[row.saturating_sub(1)] += earlier;
        let (count, seconds) = &mut done[row][users[user]];
        (*count, *seconds) = (*count + 1.0, *seconds + free - ready[user]);
        ready[user] = free + draw(think);
    }
    let class = |(index, &(count, seconds)): (usize, &(f64, f64))| ClassSample {
        name: format!("c{index}").into(),
        throughput: Some(count / 15.0),
        latency: (count > 0.0).then(|| seconds / count),
        ..Default::default()
    };
    let sample = |row: usize| Sample {
        time: 15.0 * (row + 1) as f64,
        duration: 15.0,
        classes: Some(done[row].iter().enumerate().map(class).collect()),
        resources: vec![ResourceSample {
            name: "cpu".into(),
            utilization: Some(work[row] / 15.0),
            ..Default::default()
        }],
        scrape: None,
        replicas: None,
    };
    (0..240).map(sample).collect()
}

#[test]
fn a_few_users_do_not_pass_their_work_off_as_background() {
    for (users, think) in [(5, 1.05), (5, 0.5), (10, 1.15), (20, 2.6)] {
        let calibration = analyze(&closed_samples(&vec![0; users], &[0.125], think, 1));
        assert_demands(&calibration, &[0.125], 0.08);
        let demand = calibration.resources[0].demands[0];
        assert!(
            (demand.low..demand.high).contains(&0.125) && calibration.trust.trusted,
            "{users}: {calibration:?}"
        );
    }
}

#[test]
fn where_closed_classes_cannot_be_told_apart_their_intervals_say_so() {
    let (users, demands) = ([0, 0, 0, 0, 1, 1, 1, 1, 2, 2], [0.02, 0.06, 0.2]);
    for seed in 1..4 {
        let calibration = analyze(&closed_samples(&users, &demands, 0.6, seed));
        for (found, truth) in calibration.resources[0].demands.iter().zip(demands) {
            assert!((found.low..found.high).contains(&truth), "{found:?}");
        }
        assert!(calibration.resources[0].background < 0.05);
    }
}
