//! Fits [`Tuning`] to simulations, by compass search (Kolda, Lewis and Torczon, 2003).

use super::network::Network;
use super::tuning::Tuning;
use super::{Latencies, Method, Model, Solution};

/// The factors by which each constant is moved, in turn, for as long as that helps.
const STEPS: [f64; 3] = [1.3, 1.1, 1.03];
const MOST_SWEEPS: usize = 10;

/// Fits to three quarters of the open models and their simulations, and reports on the other quarter.
pub fn refit(simulated: &[(Model, Solution)]) -> String {
    let (held_out, fitted) = simulated.split_at(simulated.len() / 4);
    let (mut best, mut least) = (Tuning::FITTED, error(Tuning::FITTED, fitted));
    for step in STEPS {
        for _ in 0..MOST_SWEEPS {
            let before = least;
            for constant in 0..constants(&mut best).len() {
                for factor in [step, step.recip()] {
                    let mut tried = best;
                    *constants(&mut tried)[constant] *= factor;
                    let its_error = error(tried, fitted);
                    if its_error < least {
                        (best, least) = (tried, its_error);
                    }
                }
            }
            if least == before {
                break;
            }
        }
    }
    let [before, after] = [Tuning::FITTED, best].map(|tuning| 100.0 * error(tuning, held_out));
    format!(
        "{best:#.2?}\nRoot mean square error on {} other models: {before:.2}% before, {after:.2}% after",
        held_out.len()
    )
}

fn constants(tuning: &mut Tuning) -> Vec<&mut f64> {
    let single = [
        &mut tuning.scattering,
        &mut tuning.evening,
        &mut tuning.evening_exponent,
        &mut tuning.reach,
        &mut tuning.reach_exponent,
        &mut tuning.burst_exponent,
        &mut tuning.convoyed_share,
    ];
    let correlations = tuning.correlation_after_fcfs.iter_mut().chain(&mut tuning.correlation_after_sharing);
    single.into_iter().chain(&mut tuning.convoy).chain(correlations).collect()
}

/// The root mean square of the log-ratios of every class's mean and percentiles.
fn error(tuning: Tuning, simulated: &[(Model, Solution)]) -> f64 {
    let mut squares = Vec::new();
    for (model, truth) in simulated {
        let Ok(found) = Latencies::new(Network { tuning, ..Network::new(model) }, Method::Auto, 0.0) else {
            continue;
        };
        for (class, truth) in truth.classes.iter().enumerate() {
            let percentiles =
                truth.percentiles.iter().map(|p| found.percentile(class, p.quantile).zip(p.value));
            let pairs = percentiles.chain([found.mean(class).zip(truth.response_time)]).flatten();
            squares.extend(pairs.map(|(found, truth)| (found / truth).ln().powi(2)));
        }
    }
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}
