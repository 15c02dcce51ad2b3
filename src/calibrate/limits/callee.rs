//! Tells a hidden pool from a callee that slows down under load. Both make response times follow the traffic.
//!
//! A pool adds one wait to all its users, and only their own requests cause it. A callee stretches each class by what that
//! class asks of it, and follows all the traffic that reaches it. So the station is held against
//!
//! ```text
//! R_ct = level_ct × (residence_ct + constant_c + rise_c × (N_t / mean N)²)
//! ```
//!
//! where N is the concurrency of all classes, or of the station's users, and each class has its own `rise_c`. A callee that
//! delays one set of classes alike, and follows only them, is a pool for all purposes, and is reported as one.

use super::series::Series;
use super::station::Station;
use super::waits::Waits;
use crate::stats::{self, TINY};

/// The rises that are tried, as shares of a class's unexplained time.
const RISES: [f64; 11] = [0.0, 0.03, 0.05, 0.08, 0.12, 0.18, 0.27, 0.4, 0.6, 0.9, 1.35];
/// Akaike's penalty for each rise.
const PER_RISE: f64 = 2.0;

/// Twice the log of the likelihood ratio of a callee over the station, for the station's users.
pub fn preference(waits: &Waits, station: &Station) -> f64 {
    let users = || waits.classes.iter().zip(&station.shares).filter(|&(_, &share)| share > 0.0);
    let gain = |shares: &[f64]| -> f64 {
        let concurrency = waits.in_progress(shares);
        let mean = stats::mean(concurrency.iter().copied()).unwrap_or(0.0).max(TINY);
        let best = |series: &Series| {
            let with = |rise: f64| {
                let added: Vec<f64> = concurrency
                    .iter()
                    .map(|number| rise * series.typical * (number / mean).powi(2))
                    .collect();
                series.gain(&added, false)
            };
            RISES.into_iter().map(with).fold(0.0, f64::max) - PER_RISE
        };
        users().map(|(series, _)| best(series)).sum()
    };
    gain(&vec![1.0; station.shares.len()]).max(gain(&station.shares)) - waits.explain(station, false).gain()
}
