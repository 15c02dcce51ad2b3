//! The text format, written straight into one buffer. A registry would hold every series of a
//! fleet a second time, and keep those that have gone stale.

use std::collections::HashMap;

use super::families::ALL;
use super::series::{Metric, NAMES, Series, push_label};

/// Bytes allowed for a value with its punctuation, and for a metric's header. Growing a fleet's page would copy it.
const VALUE_SIZE: usize = 16;
const HEADER_SIZE: usize = 400;

/// A system that has metrics.
pub trait Exported {
    /// Its name and its labels.
    fn identity(&self) -> (&str, &[(String, String)]);
    fn is_up(&self) -> bool;
    fn series(&self) -> Option<&Series>;
}

/// The text format, with each metric's series of all systems together, and then the text `own`.
pub fn render(systems: &[impl Exported], own: &str) -> String {
    let identities: Vec<String> = systems.iter().map(labels_of).collect();
    let states = [false, true].map(Series::of_state);
    let mut by_name = HashMap::<&str, Vec<(&str, Metric<'_>)>, foldhash::fast::FixedState>::default();
    let mut size = own.len();
    for (system, identity) in systems.iter().zip(&identities) {
        let series = system.series().into_iter().chain([&states[usize::from(system.is_up())]]);
        for metric in series.flat_map(Series::metrics) {
            let fixed = metric.name.len() + identity.len() + VALUE_SIZE;
            size += metric.rows().map(|(labels, _)| fixed + labels.len()).sum::<usize>();
            by_name.entry(metric.name).or_default().push((identity, metric));
        }
    }
    let mut text = String::with_capacity(size + HEADER_SIZE * by_name.len());
    for (family, names) in ALL.iter().zip(NAMES.iter()) {
        let ends = ["", " The low end of its range.", " The high end of its range."];
        for (name, end) in names.iter().zip(ends) {
            let Some(metrics) = by_name.get(name.as_str()) else { continue };
            text.extend(["# HELP ", name, " ", family.help, end, "\n# TYPE ", name, " gauge\n"]);
            for (identity, metric) in metrics {
                for (labels, value) in metric.rows() {
                    push_line(&mut text, [name, identity, labels], value);
                }
            }
        }
    }
    text + own
}

fn labels_of(system: &impl Exported) -> String {
    let ((name, labels), mut text) = (system.identity(), String::new());
    push_label(&mut text, '{', "system", name);
    labels.iter().for_each(|(name, value)| push_label(&mut text, ',', name, value));
    text
}

fn push_line(text: &mut String, series: [&str; 3], value: f32) {
    let mut digits = zmij::Buffer::new();
    let value = if value == f32::INFINITY { "+Inf" } else { digits.format(value) };
    text.extend(series);
    text.extend(["} ", value.strip_suffix(".0").unwrap_or(value), "\n"]);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_has_its_shortest_form() {
        let cases = [(0.0, "0"), (100.0, "100"), (-0.1, "-0.1"), (2.5e-9, "2.5e-9"), (f32::INFINITY, "+Inf")];
        for (value, expected) in cases {
            let mut text = String::new();
            push_line(&mut text, ["m", "{a=\"b\"", ""], value);
            assert_eq!(text, format!("m{{a=\"b\"}} {expected}\n"));
        }
    }
}
