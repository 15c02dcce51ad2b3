//! Distributions of times, as mixtures of parts that are each known by three cumulants.
//!
//! Three moments cannot describe a response time that spans several scales, but they do describe the part of it
//! on one scale. Cumulants add, so sums of independent times are cheap, and parts of a similar size are merged
//! to keep their number small. Every operation keeps the first three moments of the whole.

use statrs::function::gamma::checked_gamma_ur;

use crate::queueing::Visit;

/// Parts of less weight than this are dropped.
const NEGLIGIBLE: f64 = 1e-14;
/// A mixture of no more parts than this is left as it is.
const FEW: usize = 6;

/// A probability, and the cumulants of a time in that case.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Part {
    pub weight: f64,
    pub mean: f64,
    pub variance: f64,
    pub third: f64,
}

impl Part {
    pub const ZERO: Self = Self { weight: 1.0, mean: 0.0, variance: 0.0, third: 0.0 };

    pub fn gamma(mean: f64, scv: f64) -> Self {
        Self { weight: 1.0, mean, variance: scv * mean * mean, third: 2.0 * scv * scv * mean.powi(3) }
    }

    /// From the means of a time, its square and its cube.
    pub fn from_moments([first, second, third]: [f64; 3]) -> Self {
        let variance = second - first * first;
        Self {
            weight: 1.0,
            mean: first,
            variance: variance.max(0.0),
            third: third - first * (3.0 * variance + first * first),
        }
    }

    pub fn moments(self) -> [f64; 3] {
        let square = self.mean * self.mean;
        [self.mean, self.variance + square, self.third + self.mean * (3.0 * self.variance + square)]
    }

    pub fn weighted(self, factor: f64) -> Self {
        Self { weight: self.weight * factor, ..self }
    }

    pub fn scaled(self, factor: f64) -> Self {
        let square = factor * factor;
        Self {
            mean: self.mean * factor,
            variance: self.variance * square,
            third: self.third * square * factor,
            ..self
        }
    }

    /// This time multiplied by an independent factor of mean 1 and this variance.
    pub fn blurred(self, variance: f64) -> Self {
        let ([first, second, third], [_, square, cube]) =
            (self.moments(), Self::gamma(1.0, variance).moments());
        if variance > 0.0 {
            Self::from_moments([first, second * square, third * cube]).weighted(self.weight)
        } else {
            self
        }
    }

    /// The sum of this time and an independent one.
    pub fn plus(self, other: Self) -> Self {
        Self {
            weight: self.weight * other.weight,
            mean: self.mean + other.mean,
            variance: self.variance + other.variance,
            third: self.third + other.third,
        }
    }

    /// The sum of `count` independent copies.
    pub fn repeated(self, count: f64) -> Self {
        Self { mean: self.mean * count, variance: self.variance * count, third: self.third * count, ..self }
    }

    /// What is left of this case when another that it holds is taken out.
    pub fn without(self, other: Self) -> Self {
        let rest = self.or(other.weighted(-1.0));
        Self { mean: rest.mean.max(0.0), variance: rest.variance.max(0.0), ..rest }
    }

    /// Either this case or the other.
    pub fn or(self, other: Self) -> Self {
        let weight = self.weight + other.weight;
        let (gap, share) = (other.mean - self.mean, other.weight / weight);
        let (rest, spread) = (1.0 - share, (1.0 - share) * share * gap);
        Self {
            weight,
            mean: self.mean + share * gap,
            variance: rest * self.variance + share * other.variance + spread * gap,
            third: rest * self.third
                + share * other.third
                + spread * (3.0 * (other.variance - self.variance) + (rest - share) * gap * gap),
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Mixture(Vec<Part>);

impl Mixture {
    pub fn of(part: Part) -> Self {
        Self(vec![part])
    }

    /// The service time of `count` such visits.
    pub fn service(visit: &Visit, count: f64) -> Self {
        let branches =
            visit.branches().map(|branch| Part::gamma(branch.mean, branch.scv).weighted(branch.weight));
        branches.collect::<Self>().repeated(count, 0.0)
    }

    pub fn parts(&self) -> &[Part] {
        &self.0
    }

    /// All parts as one.
    pub fn whole(&self) -> Part {
        self.0.iter().copied().reduce(Part::or).unwrap_or(Part::ZERO)
    }

    pub fn push(&mut self, part: Part) {
        if part.weight > NEGLIGIBLE {
            self.0.push(part);
        }
    }

    /// Adds a time that may be more variable than an exponential: then as the two exponentials with its moments.
    pub fn push_skewed(&mut self, part: Part) {
        let [first, second, third] = part.moments();
        let (second, third) = (second / (2.0 * first * first), third / (6.0 * first.powi(3)));
        // The means of the two, in units of the whole mean, are the roots of a quadratic.
        let sum = (third - second) / (second - 1.0);
        let gap = (sum * sum - 4.0 * (sum - second)).sqrt();
        let (short, long) = (0.5 * (sum - gap), 0.5 * (sum + gap));
        if second > 1.02 && short > 0.05 {
            let rare = (1.0 - short) / gap;
            self.push(Part::gamma(short * first, 1.0).weighted(part.weight * (1.0 - rare)));
            self.push(Part::gamma(long * first, 1.0).weighted(part.weight * rare));
        } else {
            self.push(part);
        }
    }

    /// Adds another mixture, which has the probability `weight`.
    pub fn include(&mut self, weight: f64, other: &Self) {
        other.0.iter().for_each(|part| self.push(part.weighted(weight)));
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        self.0.iter_mut().for_each(|part| *part = part.scaled(factor));
        self
    }

    /// `max(0, time − credit)`, with each part taken as the gamma distribution of its mean and variance.
    pub fn less(self, credit: f64) -> Self {
        if credit == 0.0 {
            return self;
        }
        let mut left = Self::default();
        for part in &self.0 {
            let scale = (part.variance / part.mean).max(1e-3 * part.mean);
            // The probability of passing the credit, then the first three moments within that case, times it.
            let (mut above, mut moment) = ([0.0; 4], 1.0);
            for (order, above) in (0..).map(f64::from).zip(&mut above) {
                *above = moment * checked_gamma_ur(part.mean / scale + order, credit / scale).unwrap_or(0.0);
                moment *= part.mean + order * scale;
            }
            let passing = if above[0] > 1e-9 { above[0] } else { 0.0 };
            if passing > 0.0 {
                let beyond = Part::from_moments([1, 2, 3].map(|order| above[order] / passing));
                left.push(Part {
                    weight: part.weight * passing,
                    mean: (beyond.mean - credit).max(0.0),
                    ..beyond
                });
            }
            left.push(Part::ZERO.weighted(part.weight * (1.0 - passing)));
        }
        left.compact()
    }

    /// The same shape with another mean.
    pub fn with_mean(self, mean: f64) -> Self {
        let old = self.whole().mean;
        self.scaled(if old > 0.0 { mean / old } else { 1.0 })
    }

    /// The sum of this time and another. With the probability `together`, their parts pair up in order of size.
    pub fn plus(&self, other: &Self, together: f64) -> Self {
        let mut sum = Self(Vec::with_capacity(self.0.len() * other.0.len()));
        for part in &self.0 {
            other.0.iter().for_each(|other| sum.push(part.plus(*other).weighted(1.0 - together)));
        }
        if together > 0.0 {
            let (mut left, mut right) = (self.sorted(), other.sorted());
            while let (Some(one), Some(another)) = (left.last_mut(), right.last_mut()) {
                let weight = one.weight.min(another.weight);
                sum.push(Part { weight: weight * together, ..one.plus(*another) });
                (one.weight, another.weight) = (one.weight - weight, another.weight - weight);
                if one.weight > 0.0 {
                    right.pop()
                } else {
                    left.pop()
                };
            }
        }
        sum.compact()
    }

    /// The sum of `count` copies, at least 1, any two of which have this correlation.
    pub fn repeated(&self, count: f64, correlation: f64) -> Self {
        if count == 1.0 {
            return self.clone();
        }
        let mut sum = Self::default();
        sum.include(correlation, &self.clone().scaled(count));
        sum.include(1.0 - correlation, &self.sorted().into_iter().collect::<Self>().random_sum(count, 0.0));
        sum
    }

    /// The sum of a number of independent copies that has this mean and variance, split by the largest part
    /// that occurs in it. The parts must be in order of size.
    pub fn random_sum(&self, count: f64, variance: f64) -> Self {
        let (total, mut sum) = (self.whole().weight, Self::default());
        let (mut so_far, mut smaller) = (Part::default(), Part::default());
        for part in &self.0 {
            so_far = so_far.or(*part);
            let mut within = so_far.repeated(count);
            within.weight = if so_far.weight < total { (so_far.weight / total).powf(count) } else { 1.0 };
            within.variance += variance * so_far.mean * so_far.mean;
            within.third += 3.0 * variance * so_far.mean * so_far.variance;
            if within.weight > smaller.weight * (1.0 + 1e-7) + NEGLIGIBLE {
                sum.push(within.without(smaller));
                smaller = within;
            }
        }
        sum
    }

    /// Merges the parts that are alike in size and in width. The result is in order of size.
    pub fn compact(self) -> Self {
        if self.0.len() <= FEW {
            return self;
        }
        // Sizes count from where the mixture begins, so that a long constant delay does not make all parts alike.
        let smallest = self.0.iter().min_by(|a, b| a.mean.total_cmp(&b.mean));
        let floor = smallest.map_or(0.0, |part| part.mean - 2.0 * part.variance.sqrt()).max(0.0);
        self.merged(|part| {
            let size = part.mean - floor;
            if part.variance > 0.2 * size * size {
                2 * (eighth_octave(size) & !3)
            } else {
                2 * (eighth_octave(size) & !1) + 1
            }
        })
    }

    /// Merges the parts whose means are within about a factor of two. The result is in order of size.
    pub fn by_octave(self) -> Self {
        if self.0.len() <= 3 { Self(self.sorted()) } else { self.merged(|part| eighth_octave(part.mean) / 8) }
    }

    fn merged(&self, key: impl Fn(&Part) -> u32) -> Self {
        let top = self.0.iter().map(&key).max().unwrap_or(0);
        let mut places = [u8::MAX; 400];
        let mut merged: Vec<Part> = Vec::with_capacity(32);
        for part in &self.0 {
            let place = &mut places[((top - key(part)) as usize).min(399)];
            match merged.get_mut(usize::from(*place)) {
                Some(similar) => *similar = similar.or(*part),
                None => {
                    *place = merged.len() as u8;
                    merged.push(*part);
                }
            }
        }
        merged.sort_unstable_by(|a, b| a.mean.total_cmp(&b.mean));
        Self(merged)
    }

    fn sorted(&self) -> Vec<Part> {
        let mut parts = self.0.clone();
        parts.sort_unstable_by(|a, b| a.mean.total_cmp(&b.mean));
        parts
    }
}

impl FromIterator<Part> for Mixture {
    fn from_iter<I: IntoIterator<Item = Part>>(parts: I) -> Self {
        let mut mixture = Self::default();
        parts.into_iter().for_each(|part| mixture.push(part));
        mixture
    }
}

/// Eight times the binary logarithm, roughly and plus a constant: the leading bits of a float.
pub fn eighth_octave(size: f64) -> u32 {
    (size.abs().to_bits() >> 49) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_same_moments(found: Part, expected: Part) {
        for (found, expected) in found.moments().into_iter().zip(expected.moments()) {
            assert!((found / expected - 1.0).abs() < 1e-9, "{found} is not {expected}");
        }
    }

    #[test]
    fn sums_and_merges_keep_three_moments() {
        let wide: Mixture = (1..=40).map(|size| Part::gamma(f64::from(size), 0.5).weighted(0.025)).collect();
        let sum = wide.plus(&wide, 0.0);
        assert!(sum.parts().len() < 40);
        assert_same_moments(sum.whole(), wide.whole().repeated(2.0));
        assert_same_moments(wide.random_sum(7.0, 0.0).whole(), wide.whole().repeated(7.0));
    }

    #[test]
    fn what_an_exponential_time_has_beyond_a_credit_is_exponential() {
        let left = Mixture::of(Part::gamma(2.0, 1.0)).less(3.0);
        assert!((left.parts()[0].weight - (-1.5_f64).exp()).abs() < 1e-9);
        assert_same_moments(left.parts()[0], Part::gamma(2.0, 1.0));
    }

    #[test]
    fn two_exponentials_are_recovered_from_their_moments() {
        let mut mixture = Mixture::default();
        mixture.push_skewed(Part::gamma(1.0, 1.0).weighted(0.9).or(Part::gamma(10.0, 1.0).weighted(0.1)));
        assert_same_moments(mixture.parts()[0], Part::gamma(1.0, 1.0));
        assert!((mixture.parts()[1].weight - 0.1).abs() < 1e-9);
    }
}
