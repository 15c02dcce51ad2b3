//! What the traffic seen so far proves about limits that nothing shows.
//!
//! By Little's law, a period in which `λ_c` requests a second completed had `Σ λ_c T_c` in progress, where `T_c` is a
//! request's time without any queue. So every pool that requests pass has at least that many slots. Nothing more is known
//! of a queue in front of the timer. Behind it, the response times also rule out pools that would have made them bend.

use crate::calibrate::data::Frame;
use crate::calibrate::demand::Demands;
use crate::calibrate::latency::{Shape, total_demands};
use crate::stats::{TINY, dot};

/// Concurrency is measured over these numbers of rows, since a row may be short next to a response time.
const SPANS: [usize; 3] = [1, 4, 16];

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Proof {
    /// The most requests that have been in progress at once, over all replicas.
    pub in_progress: f64,
    /// The fewest slots that the response times leave possible behind the timer, where a pool is stated.
    pub fewest_slots: f64,
    /// The system's replicas at that time.
    pub replicas: f64,
    /// The most requests that have been served a second.
    pub peak_rate: f64,
    /// Whether the requests have response times.
    pub timed: bool,
}

impl Proof {
    pub fn of(frame: &Frame, fits: &[Demands], shapes: &[Shape], fewest_slots: f64, replicas: f64) -> Self {
        let service = total_demands(fits, frame.classes);
        let times: Vec<f64> =
            service.iter().zip(shapes).map(|(service, shape)| service + shape.delay).collect();
        let squares: Vec<f64> = times.iter().map(|time| time * time).collect();
        let complete = (0..frame.rows.len()).filter(|&row| frame.complete[row]);
        // By row: its seconds, and the requests, their seconds in progress, and the squares of those.
        let totals = |row: usize| {
            let (rates, seconds) = (frame.throughput(row), frame.rows[row].duration);
            [1.0, rates.iter().sum(), dot(rates, &times), dot(rates, &squares)].map(|rate| rate * seconds)
        };
        let rows: Vec<_> = complete.map(totals).collect();
        let mut proof = Self { fewest_slots, replicas, ..Self::default() };
        for (size, span) in
            SPANS.into_iter().flat_map(|size| rows.rchunks_exact(size).map(move |span| (size, span)))
        {
            let sum = |part: usize| span.iter().map(|row| row[part]).sum::<f64>();
            let [seconds, requests, held, held_squared] = std::array::from_fn(sum);
            // The requests that ended in a span may have begun one response time before it.
            proof.in_progress = proof.in_progress.max(held / (seconds + held_squared / held.max(TINY)));
            proof.peak_rate = proof.peak_rate.max(if size > 1 { requests / seconds } else { 0.0 });
        }
        proof.timed = (0..frame.rows.len()).any(|row| frame.timed(row).iter().any(|&rate| rate > 0.0));
        proof
    }
}
