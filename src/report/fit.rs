//! Fitted arrivals as tables for a terminal, or as JSON.

use serde::Serialize;

use super::table::Table;
use crate::calibrate::arrivals::{ArrivalFit, MOST_COUNTS, Scale};
use crate::words;

/// Fewer intervals than this cannot show bursts reliably.
const FEW: usize = 50;

/// A fit, and how well it matches its data.
#[derive(Debug, Clone, Serialize)]
pub struct FitReport<'a> {
    #[serde(flatten)]
    fit: &'a ArrivalFit,
    mean_rate: f64,
    stationary: &'a [f64],
    intervals: usize,
    /// The time scale of the trend that was taken out.
    trend_removed: Option<f64>,
    dispersion: Vec<Scale>,
}

impl<'a> FitReport<'a> {
    pub fn new(
        fit: &'a ArrivalFit,
        intervals: usize,
        trend_removed: Option<f64>,
        dispersion: Vec<Scale>,
    ) -> Self {
        Self {
            fit,
            mean_rate: fit.mmpp.mean_rate(),
            stationary: fit.mmpp.stationary(),
            intervals,
            trend_removed,
            dispersion,
        }
    }

    pub fn table(&self) -> String {
        let sections =
            [Some(self.verdict()), self.states(), self.dispersion(), Some(self.limits()), self.for_a_model()];
        sections.into_iter().flatten().collect::<Vec<_>>().join("\n")
    }

    fn verdict(&self) -> String {
        let (rates, mean) = (self.fit.mmpp.rates(), words::rate(self.mean_rate));
        match rates {
            [_, .., top] => format!(
                "Bursty: {mean} on average, in {} states of up to {}.\n",
                rates.len(),
                words::rate(*top)
            ),
            _ => format!("No bursts found: one Poisson state of {mean}.\n"),
        }
    }

    fn states(&self) -> Option<String> {
        let mmpp = &self.fit.mmpp;
        let mut table = Table::new(["state", "req/s", "of the time", "of the requests", "mean stay"]);
        for (state, (&rate, &share)) in mmpp.rates().iter().zip(self.stationary).enumerate() {
            table.row([
                (state + 1).to_string(),
                words::number(rate),
                words::percent(share),
                words::percent(share * rate / self.mean_rate),
                words::span(mmpp.mean_stay(state)),
            ]);
        }
        (mmpp.rates().len() > 1).then(|| table.to_string())
    }

    fn dispersion(&self) -> Option<String> {
        let mut table = Table::new(["counted over", "data", "fit"]);
        for scale in &self.dispersion {
            table.row([
                words::span(scale.seconds),
                words::number(scale.observed),
                words::number(scale.fitted),
            ]);
        }
        let heading = "Dispersion, the variance of counts over their mean (1 for Poisson arrivals):";
        (!self.dispersion.is_empty()).then(|| format!("{heading}\n{table}"))
    }

    fn limits(&self) -> String {
        let resolution = words::span(self.fit.resolution);
        let lines = [
            Some(format!(
                "Resolution: {} intervals of {resolution}. Much shorter bursts are only partly visible.",
                self.intervals
            )),
            (self.intervals < FEW).then(|| "That is too few to find any but the plainest bursts.".into()),
            (self.intervals > MOST_COUNTS).then(|| {
                format!("The states are found on {MOST_COUNTS} of them, in stretches spread over the file.")
            }),
            self.trend_removed
                .map(|scale| format!("Changes slower than about {} were taken out.", words::span(scale))),
        ];
        lines.into_iter().flatten().map(|line| line + "\n").collect()
    }

    fn for_a_model(&self) -> Option<String> {
        // Four digits keep each row's sum within what a model file allows for rounding.
        let rounded = |value: &f64| {
            format!("{value:.3e}").parse().map_or(String::new(), |value: f64| format!("{value:?}"))
        };
        let list =
            |values: &[f64]| format!("[{}]", values.iter().map(rounded).collect::<Vec<_>>().join(", "));
        let mmpp = &self.fit.mmpp;
        let rows: String = mmpp.generator().iter().map(|row| format!("    - {}\n", list(row))).collect();
        (mmpp.rates().len() > 1).then(|| {
            format!("# For a model file:\nmmpp:\n  rates: {}\n  generator:\n{rows}", list(mmpp.rates()))
        })
    }
}
