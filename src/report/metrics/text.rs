//! The text format, written straight into one buffer a family. A registry would hold every series of a
//! fleet a second time, and keep those that have gone stale.

use std::fmt::Write;

use super::families::{ALL, Family};
use crate::calibrate::Estimate;

pub struct Page {
    /// By family, then by end of its range: the metric's name and its lines.
    metrics: Vec<Vec<(String, String)>>,
}

/// Writes the series of one system. Label values come in their family's order, and an empty one is left out.
pub struct Series<'a> {
    page: &'a mut Page,
    /// The system's own labels, as written.
    labels: String,
}

impl Page {
    pub fn new() -> Self {
        Self {
            metrics: ALL
                .iter()
                .map(|family| family.names().map(|name| (name, String::new())).collect())
                .collect(),
        }
    }

    pub fn system(&mut self, name: &str, extra: &[(String, String)]) -> Series<'_> {
        let mut labels = String::new();
        push_label(&mut labels, '{', "system", name);
        for (name, value) in extra {
            push_label(&mut labels, ',', name, value);
        }
        Series { page: self, labels }
    }

    pub fn finish(self) -> String {
        let mut text =
            String::with_capacity(self.metrics.iter().flatten().map(|(_, lines)| lines.len() + 300).sum());
        for (family, metrics) in ALL.iter().zip(self.metrics) {
            let ends = ["", " The low end of its range.", " The high end of its range."];
            for ((name, lines), end) in
                metrics.into_iter().zip(ends).filter(|((_, lines), _)| !lines.is_empty())
            {
                text.extend([
                    "# HELP ",
                    &name,
                    " ",
                    family.help,
                    end,
                    "\n# TYPE ",
                    &name,
                    " gauge\n",
                    &lines,
                ]);
            }
        }
        text
    }
}

impl Series<'_> {
    pub fn set(&mut self, family: Family, labels: &[&str], value: impl Into<Option<f64>>) {
        self.write(family, labels, &[value.into().unwrap_or(f64::NAN)]);
    }

    pub fn range(&mut self, family: Family, labels: &[&str], estimate: Estimate) {
        self.write(family, labels, &[estimate.value, estimate.low, estimate.high]);
    }

    fn write(&mut self, family: Family, labels: &[&str], values: &[f64]) {
        for ((name, lines), &value) in
            self.page.metrics[family.index].iter_mut().zip(values).filter(|(_, value)| !value.is_nan())
        {
            lines.extend([name.as_str(), &self.labels]);
            for (name, value) in family.labels.iter().zip(labels).filter(|(_, value)| !value.is_empty()) {
                push_label(lines, ',', name, value);
            }
            // Writing to a string cannot fail. No estimate has more digits than an `f32`.
            let _ = match value as f32 {
                f32::INFINITY => writeln!(lines, "}} +Inf"),
                value if value != 0.0 && value.abs() < 1e-6 => writeln!(lines, "}} {value:e}"),
                value => writeln!(lines, "}} {value}"),
            };
        }
    }
}

fn push_label(text: &mut String, before: char, name: &str, value: &str) {
    text.push(before);
    text.extend([name, "=\""]);
    if memchr::memchr3(b'\\', b'"', b'\n', value.as_bytes()).is_some() {
        text.push_str(&value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"));
    } else {
        text.push_str(value);
    }
    text.push('"');
}
