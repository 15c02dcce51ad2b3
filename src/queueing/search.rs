//! Searches along one variable.

/// A point of a function that is being searched.
#[derive(Debug, Clone, Copy)]
pub struct Probe {
    pub at: f64,
    pub value: f64,
}

/// The last point found at which an increasing function is not above zero, given one point on either side.
///
/// False position with the Anderson–Björck weights, and bisection wherever a value is not finite.
pub fn crossing(
    mut below: Probe,
    mut above: Probe,
    tolerance: f64,
    mut function: impl FnMut(f64) -> f64,
) -> f64 {
    let mut last_was_below = None;
    for _ in 0..200 {
        let margin = 0.5 * tolerance * above.at.abs();
        if above.at - below.at <= 2.0 * margin || below.value == 0.0 {
            break;
        }
        let share = below.value / (below.value - above.value);
        let share = if share > 0.0 && share < 1.0 { share } else { 0.5 };
        let at = (below.at + share * (above.at - below.at)).max(below.at + margin).min(above.at - margin);
        let probe = Probe { at, value: function(at) };
        let is_below = probe.value <= 0.0;
        let (moved, kept) = if is_below { (&mut below, &mut above) } else { (&mut above, &mut below) };
        if last_was_below == Some(is_below) {
            let weight = 1.0 - probe.value / moved.value;
            kept.value *= if weight > 0.0 { weight.max(0.05) } else { 0.5 };
        }
        (*moved, last_was_below) = (probe, Some(is_below));
    }
    below.at
}

/// The least whole number from `low` to `high` that `holds`, which must then hold for all above it. By bisection.
pub fn first(mut low: usize, mut high: usize, mut holds: impl FnMut(usize) -> bool) -> Option<usize> {
    (low <= high && holds(high)).then_some(())?;
    while low < high {
        let middle = low.midpoint(high);
        if holds(middle) { high = middle } else { low = middle + 1 }
    }
    Some(high)
}

/// The time by which the share `quantile` of a distribution has finished, from its tail and a first guess.
pub fn quantile_of(quantile: f64, guess: f64, tolerance: f64, exceeds: impl Fn(f64) -> f64) -> f64 {
    // The logarithm of a tail is nearly straight, which suits false position.
    let target = (-quantile).ln_1p();
    let probe = |at: f64| Probe { at, value: target - exceeds(at).ln() };
    let mut above = probe(guess.max(f64::MIN_POSITIVE));
    let mut below = if above.value > 0.0 { probe(0.0) } else { above };
    if below.value > 0.0 {
        return 0.0;
    }
    while above.value <= 0.0 && above.at < f64::MAX / 4.0 {
        (below, above) = (above, probe(2.0 * above.at));
    }
    crossing(below, above, tolerance, |at| probe(at).value)
}

/// Where a function with one peak between `low` and `high` is highest, by Brent's parabolas and golden sections.
pub fn peak(mut low: f64, mut high: f64, tolerance: f64, mut function: impl FnMut(f64) -> f64) -> f64 {
    const GOLDEN: f64 = 0.381_966_011_250_105;
    let least = tolerance * (high - low);
    let start = 0.5 * (low + high);
    let mut best = [Probe { at: start, value: function(start) }; 3];
    let mut steps = [0.0_f64; 2];
    for _ in 0..100 {
        let [first, second, third] = best;
        if (first.at - low).max(high - first.at) <= 2.0 * least {
            break;
        }
        let near = (first.at - second.at) * (first.value - third.value);
        let far = (first.at - third.at) * (first.value - second.value);
        let vertex = ((first.at - third.at) * far - (first.at - second.at) * near) / (2.0 * (near - far));
        let wider = if first.at - low > high - first.at { low - first.at } else { high - first.at };
        let useful =
            vertex.abs() < 0.5 * steps[1].abs() && (low + least..high - least).contains(&(first.at + vertex));
        steps = if useful { [vertex, steps[0]] } else { [GOLDEN * wider, wider] };
        let at = first.at + if steps[0].abs() < least { least.copysign(wider) } else { steps[0] };
        let probe = Probe { at, value: function(at) };
        if probe.value > first.value {
            *(if at < first.at { &mut high } else { &mut low }) = first.at;
            best = [probe, first, second];
        } else {
            *(if at < first.at { &mut low } else { &mut high }) = at;
            if probe.value >= second.value || second.at == first.at {
                best = [first, probe, second];
            } else if probe.value >= third.value || third.at == first.at || third.at == second.at {
                best[2] = probe;
            }
        }
    }
    best[0].at
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_of_smooth_and_stepped_tails_are_found() {
        assert!((quantile_of(0.99, 1e-3, 1e-12, |t| (-t).exp()) - 100f64.ln()).abs() < 1e-10);
        assert!((quantile_of(0.5, 7.0, 1e-9, |t| if t < 2.0 { 1.0 } else { 0.0 }) - 2.0).abs() < 1e-8);
        assert_eq!(quantile_of(0.5, 1.0, 1e-9, |t| 0.2 * (-t).exp()), 0.0);
    }

    #[test]
    fn the_first_whole_number_is_that_of_a_linear_search() {
        for (low, high, least) in (0..512).map(|case| (case % 8, case / 8 % 8, case / 64)) {
            assert_eq!(first(low, high, |n| n >= least), (low..=high).find(|&n| n >= least));
        }
    }

    #[test]
    fn a_peak_takes_few_probes() {
        let mut probes = 0;
        let found = peak(0.0, 1.0, 1e-4, |x| {
            probes += 1;
            x * (1.0 - x.powi(4))
        });
        assert!((found - 0.2f64.powf(0.25)).abs() < 3e-4 && probes < 15, "{found} in {probes}");
    }
}
