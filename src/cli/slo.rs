//! The `--slo CLASS:p95:500ms` flag.

use crate::telemetry::parse_duration;

/// The class that stands for all requests, unless a class has this name.
pub const ALL: &str = "all";

/// A latency objective as it was typed. A class's name may hold colons, and may be left out.
#[derive(Debug, Clone, PartialEq)]
pub struct SloFlag {
    pub class: String,
    /// Between 0 and 1.
    pub percentile: f64,
    pub threshold: f64,
}

impl std::str::FromStr for SloFlag {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let usage = || "write CLASS:pNN:TIME, such as browse:p95:500ms or all:p99.9:2s".to_string();
        let (rest, threshold) = text.rsplit_once(':').ok_or_else(usage)?;
        let (class, percentile) = rest.rsplit_once(':').unwrap_or((ALL, rest));
        let percentile = match percentile.strip_prefix(['p', 'P']) {
            // Read as a decimal fraction, so that p99.9 is the same number as 0.999 in a file.
            Some(percent) => format!("{percent}e-2").parse(),
            None => percentile.parse(),
        };
        let percentile =
            percentile.ok().filter(|&share: &f64| share > 0.0 && share < 1.0).ok_or_else(usage)?;
        let threshold = parse_duration(threshold)?;
        Ok(Self { class: class.into(), percentile, threshold })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_class_may_hold_colons_or_be_left_out() {
        let flag = |class: &str| Ok(SloFlag { class: class.into(), percentile: 0.999, threshold: 0.5 });
        assert_eq!("/u/:id:p99.9:500ms".parse(), flag("/u/:id"));
        assert_eq!("0.999:0.5".parse(), flag(ALL));
        assert!("a:p100:1s".parse::<SloFlag>().is_err() && "a:p95:soon".parse::<SloFlag>().is_err());
    }
}
