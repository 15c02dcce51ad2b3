//! When summed buckets are asked for: once a block for all systems, and at each poll for those that are unsettled.

use std::collections::BTreeSet;

use super::{SERIES_A_TURN, Server};
use crate::telemetry::fleet::Fleet;
use crate::telemetry::http::Failure;
use crate::telemetry::identity::Entry;
use crate::telemetry::prometheus::api::seconds;
use crate::telemetry::prometheus::buckets::{BLOCK_STEPS, Gathered, Sums};
use crate::telemetry::prometheus::promql::narrowed;
use crate::telemetry::prometheus::stretch::{ROUNDING, Stretch};
use crate::telemetry::{Role, limits};

impl Server {
    /// Gives the fleet's new samples their histograms, if the buckets are summed and that is due.
    pub async fn read_buckets(&mut self, entry: &Entry, fleet: &mut Fleet, stretch: &Stretch) {
        let (block, reading) = (BLOCK_STEPS * stretch.step, &mut self.histogram);
        if !reading.is_summed || !(stretch.from - block..=stretch.from).contains(&reading.covered) {
            reading.covered = stretch.from;
        }
        if !reading.is_summed || reading.series.is_none() || stretch.coarse {
            return;
        }
        if let Err(failure) = self.cover(entry, fleet, stretch).await {
            self.warnings
                .insert(format!("the buckets cannot be read, so only means are used: {}", failure.message));
            self.back_off(&failure);
        }
    }

    async fn cover(&mut self, entry: &Entry, fleet: &mut Fleet, stretch: &Stretch) -> Result<(), Failure> {
        let block = BLOCK_STEPS * stretch.step;
        let mut unsettled = BTreeSet::new();
        for (name, summed, samples) in fleet.summed() {
            summed.note(samples, stretch.to - stretch.from < block);
            unsettled.extend(summed.is_unsettled().then(|| name.clone()));
        }
        let mut all_sums = Vec::new();
        if !unsettled.is_empty() {
            let targets = self.targets.serving(&unsettled, self.api.room_for_lists());
            all_sums.push((true, self.sums(entry, stretch, stretch.from, targets).await?));
        }
        let is_due = stretch.to - self.histogram.covered > block - stretch.step / 2.0;
        if is_due {
            let from = std::mem::replace(&mut self.histogram.covered, stretch.to);
            all_sums.push((false, self.sums(entry, stretch, from, None).await?));
        }
        for (name, summed, samples) in fleet.summed() {
            let own =
                all_sums.iter_mut().filter(|(for_unsettled, _)| *for_unsettled == summed.is_unsettled());
            for (time, systems) in own.flat_map(|(_, sums)| sums).collect::<Vec<_>>() {
                summed.cover(
                    samples,
                    *time as f64 / 1e3 + ROUNDING,
                    systems.remove(name).unwrap_or_default(),
                );
            }
            if is_due {
                summed.settle();
            }
        }
        Ok(())
    }

    /// The sums from `from` to the end of the stretch, in as many blocks as fit. `targets` may narrow them.
    async fn sums(
        &mut self,
        entry: &Entry,
        stretch: &Stretch,
        from: f64,
        targets: Option<String>,
    ) -> Result<Sums, Failure> {
        let Some((index, feed, selector)) = entry.spec.feeds_of(self.origin).find_map(|(index, feed)| {
            Some((index, feed, feed.query.selector().filter(|_| feed.role == Role::Histogram)?))
        }) else {
            return Ok(Sums::new());
        };
        let buckets =
            selector.renamed(&format!("{}_bucket", selector.name().unwrap_or_default())).to_string();
        let buckets =
            targets.map_or_else(|| self.own(index, &buckets), |targets| narrowed(&buckets, &[targets]));
        let blocks = ((stretch.to - from) / (BLOCK_STEPS * stretch.step)).floor().max(1.0);
        let length = ((stretch.to - from) / blocks * 1e3).floor().max(1.0) / 1e3;
        // Thanos's query frontend moves `start` and `end` back to multiples of the step. That leaves a step of 1 ms
        // where it is, and with this `end` the last of several blocks still reaches the end of the stretch.
        let step = if blocks > 1.0 { length } else { 1e-3 };
        let parameters = [
            // The growth in a block starts from the last reading before it.
            ("query", self.histogram.groups.query(&buckets, length + stretch.step)),
            ("start", seconds(stretch.to - (blocks - 1.0) * length)),
            ("end", seconds(stretch.to + step - 1e-3)),
            ("step", seconds(step)),
        ];
        let body = self.api.call("query_range", &parameters, limits::ANSWER_BYTES).await?;
        let (answer, mut gathered) = (self.open(&body)?, Gathered::default());
        for (count, series) in self.api.series(answer.data)?.enumerate() {
            self.histogram.groups.gather(&series?, feed.scale, &mut gathered);
            if count.is_multiple_of(SERIES_A_TURN) {
                tokio::task::yield_now().await;
            }
        }
        Ok(self.histogram.groups.by_class(gathered))
    }
}
