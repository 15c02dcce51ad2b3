//! The text format, written straight into one buffer a metric. A registry would hold every series of a
//! fleet a second time, and keep those that have gone stale.

use std::collections::HashMap;
use std::fmt::Write;

use super::families::{ALL, UP};
use super::series::{NAMES, Series, push_label};

/// A system that has metrics.
pub trait Exported {
    /// Its name and its labels.
    fn identity(&self) -> (&str, &[(String, String)]);
    fn is_up(&self) -> bool;
    fn series(&self) -> Option<&Series>;
}

/// The text format, with each metric's series of all systems together.
pub fn render(systems: &[impl Exported]) -> String {
    let mut lines = HashMap::<&str, String, foldhash::fast::FixedState>::default();
    let up = NAMES[UP.index][0].as_str();
    for system in systems {
        let ((name, labels), mut own) = (system.identity(), String::new());
        push_label(&mut own, '{', "system", name);
        labels.iter().for_each(|(name, value)| push_label(&mut own, ',', name, value));
        push_line(lines.entry(up).or_default(), [up, &own, ""], system.is_up().into());
        for (metric, rows) in system.series().into_iter().flat_map(Series::metrics) {
            let lines = lines.entry(metric).or_default();
            rows.for_each(|(labels, value)| push_line(lines, [metric, &own, labels], value));
        }
    }
    let mut text = String::with_capacity(lines.values().map(|lines| lines.len() + 300).sum());
    for (family, names) in ALL.iter().zip(NAMES.iter()) {
        let ends = ["", " The low end of its range.", " The high end of its range."];
        for (name, end) in names.iter().zip(ends) {
            if let Some(lines) = lines.remove(name.as_str()) {
                text.extend(["# HELP ", name, " ", family.help, end, "\n# TYPE ", name, " gauge\n", &lines]);
            }
        }
    }
    text
}

fn push_line(lines: &mut String, series: [&str; 3], value: f32) {
    lines.extend(series);
    // Writing to a string cannot fail.
    let _ = match value {
        f32::INFINITY => writeln!(lines, "}} +Inf"),
        value if value != 0.0 && value.abs() < 1e-6 => writeln!(lines, "}} {value:e}"),
        value => writeln!(lines, "}} {value}"),
    };
}
