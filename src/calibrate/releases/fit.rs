//! Fits one resource's costs and their changes together, with a vague prior on the changes.
//!
//! Speed and drift multiply the work, so they are normal in its logarithm. The fit is linear, and takes the logarithm's
//! secant between no change and the change that is seen, which makes it exact at both.

use super::design::{Design, Linearization, Unknowns};
use super::noise::{Kernels, Noise, Speeds};
use super::sides::{Row, Sides};
use super::warm_up::{self, WarmUp};
use crate::stats::{self, Gaussian, Information, Positive, TINY};
use crate::window::Name;

/// The least that each side needs: blocks of the baseline and of the release, and requests.
pub const LEAST_BLOCKS: [usize; 2] = [6, 3];
pub const LEAST_REQUESTS: f64 = 100.0;
/// A class's prior deviation is its guessed share of the work, plus this.
const COST_DOUBT: f64 = 0.15;
/// The background's prior deviation as a share of the servers, and at least and at most as a share of the work.
const BACKGROUND: (f64, f64, f64) = (0.1, 0.1, 1.0);
/// A callee is taken to be half full of this system's work.
const CALLEE_SERVERS: f64 = 2.0;
/// Prior deviations of the elasticity of cost to load. A pool's slots are also held while a request queues.
const CURVATURE: f64 = 0.1;
const POOL_CURVATURE: f64 = 0.3;
const ATTENUATION: f64 = 0.1;
/// A warm-up that has not been found has a quick and a slow part: their time constants in units of the scale, and their
/// prior deviations at the start. Once a release is older than the scale, a large slow part would have been found.
const WARM_UP_TIMES: [f64; 2] = [0.15, 0.45];
const WHILE_YOUNG: [f64; 2] = [1.0, 0.4];
const LATER: [f64; 2] = [0.5, 0.1];
/// The prior deviation of [`Unknowns::uncompiled`]. Many programs have no such cost.
const UNCOMPILED: f64 = 0.3;
/// The prior deviation of a change, in multiples of the work.
const VAGUE: f64 = 3.0;
/// The degrees of freedom for which the baseline's noise counts in the release's.
const SHARED_FREEDOM: f64 = 6.0;
/// No block is measured more closely than this.
const LEAST_NOISE: f64 = 0.003;

/// Why a resource cannot be compared.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Lack {
    /// Too few blocks or requests, of the baseline or of the release.
    Baseline,
    Release {
        seconds: Option<f64>,
    },
    WarmingUp {
        seconds: f64,
    },
    /// It does no work, or its figures are too extreme to fit.
    Work,
}

#[derive(Debug, Clone)]
pub struct Fit {
    pub unknowns: Unknowns,
    pub at: Linearization,
    /// The posterior of the unknowns under each noise, with its weight.
    pub strata: Vec<(f64, Gaussian)>,
    /// The weights by which the costs add up to the work of the mix, in a replica.
    pub mix: Vec<f64>,
    /// A replica's servers, in shares of the usual work.
    pub servers: f64,
    /// Whether more replicas of the system would not relieve it.
    pub is_shared: bool,
    /// The share of the total change's variance that more time would not remove.
    pub lasting: f64,
    /// The blocks of the release that were used.
    pub blocks: usize,
    /// The share of them in which the baseline ran too.
    pub overlap: f64,
    /// Of the baseline and of the release.
    pub warm_up: [Option<WarmUp>; 2],
    pub replicas: [usize; 2],
    /// The mean requests a second of one replica.
    pub rates: [f64; 2],
    pub chart: Vec<ChartPoint>,
}

/// Each side's work during a block, over what its requests would take at the baseline's costs. Warm-up is included.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize)]
pub struct ChartPoint {
    pub time: f64,
    pub before: Option<f64>,
    pub after: Option<f64>,
}

impl Fit {
    pub fn of(sides: &Sides, resource: &Name, is_callee: bool) -> Result<Self, Lack> {
        let mut rows = sides.rows(resource);
        let during = sides.blocks.iter().rev().filter(|block| block.start < sides.rollout.end);
        let usage = during.flat_map(|block| &block.usage).find(|usage| usage.name == *resource);
        let usage = usage.ok_or(Lack::Work)?;
        let span = enough(&rows, sides.block_length)?;
        let mut at = first_guess(&rows, sides).ok_or(Lack::Work)?;
        let servers = if is_callee { CALLEE_SERVERS } else { usage.servers / at.work };
        let mut model = Model {
            guess: at.costs.clone(),
            servers,
            is_pool: usage.is_pool,
            block: sides.block_length,
            warm_up: LATER,
        };

        let old = |least_age: f64| -> Vec<Row> {
            rows.iter().filter(|row| !row.is_new() && row.age >= least_age).cloned().collect()
        };
        let settled =
            Some(old(sides.warm_up_scale)).filter(|old| count_blocks(old.iter()) >= LEAST_BLOCKS[0]);
        at.costs = model.baseline_costs(&settled.unwrap_or_else(|| old(0.0)), &at, span).ok_or(Lack::Work)?;

        let chart = chart(&rows, &at, span);
        let decays = [false, true].map(|side| {
            let own = rows.iter().filter(|row| row.is_new() == side);
            warm_up::fit(
                own.map(|row| (row, at.expected(row) * if side { drift_at(&chart, row) } else { 1.0 })),
                sides.warm_up_scale,
            )
        });
        let [before, after] = decays.map(Option::unwrap_or_default);
        let oldest = rows.iter().filter(|row| row.is_new()).map(|row| row.age).fold(0.0, f64::max);
        // A replica's first block holds its start, which no curve describes.
        rows.retain(|row| {
            row.age >= if row.is_new() { after } else { before }.cost.seconds.max(sides.block_length)
        });
        let span = enough(&rows, sides.block_length).map_err(|lack| match lack {
            Lack::Release { .. } if after.cost.seconds > 0.0 => Lack::WarmingUp {
                seconds: (after.cost.seconds - oldest).max(0.0) + LEAST_BLOCKS[1] as f64 * sides.block_length,
            },
            other => other,
        })?;
        rows.iter_mut().for_each(|row| row.work /= if row.is_new() { after } else { before }.factor(row.age));
        model.warm_up = if oldest > sides.warm_up_scale { LATER } else { WHILE_YOUNG };
        let new = || rows.iter().filter(|row| row.is_new());
        let excess: f64 = new().map(|row| row.work - at.expected(row)).sum();
        at.level = (excess / new().map(|row| row.new * at.expected(row)).sum::<f64>()).clamp(-0.95, 1e3);

        let mut mix: Vec<f64> =
            sides.mix.iter().zip(&at.rates).map(|(rate, usual)| rate / usage.replicas / usual).collect();
        let (strata, lasting) = model.posteriors(&rows, &at, span, &mix).ok_or(Lack::Work)?;
        mix.push(0.0);
        let side = |side: bool| rows.iter().filter(move |row| row.is_new() == side);
        let beside = side(false).filter(|row| (span.0..span.1).contains(&row.block.middle()));
        Ok(Self {
            unknowns: Unknowns { classes: at.rates.len() },
            strata,
            mix,
            servers,
            is_shared: is_callee || usage.is_shared,
            lasting,
            blocks: count_blocks(new()),
            overlap: count_blocks(beside) as f64 / count_blocks(new()) as f64,
            warm_up: decays.map(|decay| Some(decay?.cost)),
            replicas: [false, true].map(|is_new| {
                side(is_new).flat_map(|row| row.machines).collect::<std::collections::BTreeSet<_>>().len()
            }),
            rates: [false, true].map(|is_new| {
                let near = side(is_new).filter(|row| row.block.end > 2.0 * span.0 - span.1);
                stats::mean(near.map(|row| row.rates.iter().sum())).unwrap_or(0.0)
            }),
            chart,
            at,
        })
    }
}

/// From as long before the release as twice its time.
fn chart(rows: &[Row], at: &Linearization, (start, end): (f64, f64)) -> Vec<ChartPoint> {
    let shown = &rows[rows.partition_point(|row| row.block.end < start - 2.0 * (end - start))..];
    let point = |rows: &[Row]| {
        let [before, after] = [false, true].map(|side| {
            let own = rows.iter().filter(|row| row.is_new() == side);
            stats::weighted_mean(own.map(|row| (row.work / at.expected(row), at.weight(row))))
        });
        ChartPoint { time: rows[0].block.end, before, after }
    };
    shown.chunk_by(|a, b| a.block.end == b.block.end).map(point).collect()
}

/// What the baseline's replicas show of the drift during a row, or last showed.
fn drift_at(chart: &[ChartPoint], row: &Row) -> f64 {
    let so_far = &chart[..chart.partition_point(|point| point.time <= row.block.end)];
    so_far.iter().rev().find_map(|point| point.before).filter(|&drift| drift > 0.0).unwrap_or(1.0)
}

fn count_blocks<'a>(rows: impl Iterator<Item = &'a Row<'a>>) -> usize {
    let mut last = f64::NAN;
    rows.filter(|row| std::mem::replace(&mut last, row.block.end) != row.block.end).count()
}

/// The time in which the release's rows lie, if both sides have enough.
fn enough(rows: &[Row], block: f64) -> Result<(f64, f64), Lack> {
    let side = |side: bool| rows.iter().filter(move |row| row.is_new() == side);
    if count_blocks(side(false)) < LEAST_BLOCKS[0]
        || side(false).map(Row::requests).sum::<f64>() < LEAST_REQUESTS
    {
        return Err(Lack::Baseline);
    }
    let (blocks, requests) =
        (count_blocks(side(true)) as f64, side(true).map(|row| row.new * row.requests()).sum::<f64>());
    let needed = match blocks {
        0.0 => LEAST_BLOCKS[1] as f64,
        _ => (LEAST_BLOCKS[1] as f64).max(blocks * LEAST_REQUESTS / requests),
    };
    match side(true).next().zip(side(true).next_back()) {
        Some((first, last)) if blocks >= needed => Ok((first.block.start, last.block.end)),
        _ => Err(Lack::Release { seconds: needed.is_finite().then_some((needed - blocks).ceil() * block) }),
    }
}

fn first_guess(rows: &[Row], sides: &Sides) -> Option<Linearization> {
    let mean_work =
        |side: bool| stats::mean(rows.iter().filter(|row| row.is_new() == side).map(|row| row.work));
    let work = Some(mean_work(false)?.max(0.01 * mean_work(true)?)).filter(|&work| work > 1e-9)?;
    let usual = |class: usize| stats::mean(rows.iter().map(|row| row.rates[class])).unwrap_or(0.0).max(1e-9);
    let rates: Vec<f64> = (0..sides.classes.len()).map(usual).collect();
    let all = stats::dot(&rates, &sides.guess).max(TINY);
    let costs = rates.iter().zip(&sides.guess).map(|(rate, cost)| rate * cost / all).chain([0.0]).collect();
    Some(Linearization {
        work,
        rates,
        costs,
        level: 0.0,
        warm_up_times: WARM_UP_TIMES.map(|time| time * sides.warm_up_scale),
    })
}

/// What is assumed of a resource before its rows are seen.
struct Model {
    guess: Vec<f64>,
    servers: f64,
    is_pool: bool,
    block: f64,
    warm_up: [f64; 2],
}

impl Model {
    fn prior(&self, unknowns: Unknowns, level: f64) -> Information {
        let mut prior = Information::none(unknowns.count());
        for (class, &guess) in self.guess.iter().enumerate().take(unknowns.classes) {
            prior.add_prior(class, guess, guess + COST_DOUBT);
        }
        let background = (BACKGROUND.0 * self.servers).clamp(BACKGROUND.1, BACKGROUND.2);
        prior.add_prior(unknowns.background(), 0.0, background);
        prior.add_prior(unknowns.curvature(), 0.0, if self.is_pool { POOL_CURVATURE } else { CURVATURE });
        prior.add_prior(unknowns.uncompiled(), 0.0, UNCOMPILED);
        prior.add_prior(unknowns.attenuation(), 0.0, ATTENUATION);
        for parts in [unknowns.warm_up(), unknowns.cooling()] {
            parts.zip(self.warm_up).for_each(|(part, size)| prior.add_prior(part, 0.0, size));
        }
        unknowns.changes().for_each(|change| prior.add_prior(change, 0.0, VAGUE * (1.0 + level.abs())));
        prior
    }

    /// The prior with what the cells say, and each side's variance within them.
    fn within(&self, design: &Design, at: &Linearization) -> Option<(Information, [f64; 2])> {
        let mut values = at.costs.clone();
        values.resize(design.unknowns.count(), 0.0);
        let (mut information, mut variances) = (self.prior(design.unknowns, at.level), [0.0; 2]);
        // The first pass fits nothing, and so overstates the noise. The second allows for what it has fitted.
        for fitted in [0.0, design.unknowns.classes as f64] {
            let [old, new] = design
                .within
                .each_ref()
                .map(|side| (side.misfit(&values), side.freedom - fitted.min(0.75 * side.freedom)));
            let before = old.0 / old.1.max(1.0);
            let after = (new.0 + SHARED_FREEDOM * before) / (new.1 + SHARED_FREEDOM);
            variances = [before, after].map(|variance| variance.max(LEAST_NOISE.powi(2) * self.block));
            information = self.prior(design.unknowns, at.level);
            for (side, variance) in design.within.iter().zip(variances) {
                information.precision += &side.information.precision / variance;
                stats::add_scaled(&mut information.shift, &side.information.shift, variance.recip());
            }
            values = information.posterior()?.mean;
        }
        Some((information, variances))
    }

    fn baseline_costs(&self, rows: &[Row], at: &Linearization, span: (f64, f64)) -> Option<Vec<f64>> {
        let design = Design::of(rows, at, span, self.block);
        let (within, variances) = self.within(&design, at)?;
        let posterior = combined(&within, &Kernels::of(&design.periods, variances), Noise::USUAL, &design)?;
        Some(posterior.mean[..at.costs.len()].iter().map(|cost| cost.max(0.0)).collect())
    }

    /// The strata, and the share of the total change's variance that lasts.
    fn posteriors(
        &self,
        rows: &[Row],
        at: &Linearization,
        span: (f64, f64),
        mix: &[f64],
    ) -> Option<(Vec<(f64, Gaussian)>, f64)> {
        let design = Design::of(rows, at, span, self.block);
        let (within, variances) = self.within(&design, at)?;
        let kernels = Kernels::of(&design.periods, variances);
        let total = [&vec![0.0; design.unknowns.changes().start], mix, &[1.0]].concat();
        let noises = kernels.strata(&within.posterior()?, &total, Speeds::of(rows, at, span, variances))?;
        let factor = (secant(at.level) * (1.0 + at.level)).powi(-2);
        let scaled = |noise: Noise| Noise {
            speed: factor * noise.speed,
            drift: factor * noise.drift,
            scatter: factor * noise.scatter,
            ..noise
        };
        let stratum = |&(weight, noise): &(f64, Noise)| {
            Some((weight, combined(&within, &kernels, scaled(noise), &design)?))
        };
        let strata: Vec<(f64, Gaussian)> = noises.iter().map(stratum).collect::<Option<_>>()?;

        let (typical, mut patient) = (scaled(noises.get(1)?.1), within.clone());
        design
            .unknowns
            .warm_up()
            .chain([design.unknowns.uncompiled()])
            .for_each(|part| patient.add_prior(part, 0.0, 1e-3));
        let later =
            combined(&patient, &kernels, Noise { scatter: typical.scatter / 100.0, ..typical }, &design)?;
        let variance = |posterior: &Gaussian| posterior.of_weighted(&total).variance;
        let lasting = (variance(&later) / variance(&strata.get(1)?.1)).min(1.0);
        Some((strata, lasting))
    }
}

/// The posterior from both strata of the design, with costs that are positive.
fn combined(within: &Information, kernels: &Kernels, noise: Noise, design: &Design) -> Option<Gaussian> {
    let mut information = kernels.information(noise)?;
    information.precision += &within.precision;
    stats::add_scaled(&mut information.shift, &within.shift, 1.0);
    let mut posterior = information.posterior()?;
    posterior.constrain(&vec![&Positive::default(); design.unknowns.classes + 1]);
    Some(posterior)
}

/// The slope of `ln(1 + x)` between 0 and `change`.
pub fn secant(change: f64) -> f64 {
    if change.abs() < 1e-6 { 1.0 } else { change.ln_1p() / change }
}
