//! The series of one system, without its own labels, in a form that is small to keep and quick to write out.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::families::{ALL, Family, UP};
use crate::calibrate::Estimate;

/// By family, then by end of its range, the metric's full name.
pub static NAMES: LazyLock<Vec<Vec<String>>> =
    LazyLock::new(|| ALL.iter().map(|family| family.names().collect()).collect());

/// An index into the label sets, and a value. No estimate has more digits than an `f32`.
type Row = (u32, f32);

#[derive(Debug, Serialize, Deserialize)]
pub struct Series {
    /// Each set as it is written after the system's own labels.
    label_sets: Vec<String>,
    /// By name, so that stored series keep their meaning when a version adds a metric.
    metrics: Vec<(Cow<'static, str>, Vec<Row>)>,
}

impl Series {
    /// The one series that says whether a system is up.
    pub fn of_state(is_up: bool) -> Self {
        let mut recorder = Recorder::new();
        recorder.set(UP, &[], f64::from(is_up));
        recorder.finish()
    }

    pub fn metrics(&self) -> impl Iterator<Item = Metric<'_>> {
        self.metrics.iter().map(|(name, rows)| Metric { name, rows, label_sets: &self.label_sets })
    }
}

/// One system's series of one metric.
pub struct Metric<'a> {
    pub name: &'a str,
    rows: &'a [Row],
    label_sets: &'a [String],
}

impl Metric<'_> {
    /// The labels and the value of each series.
    pub fn rows(&self) -> impl Iterator<Item = (&str, f32)> {
        self.rows
            .iter()
            .filter_map(|&(labels, value)| Some((self.label_sets.get(labels as usize)?.as_str(), value)))
    }
}

/// Gathers [`Series`]. Label values come in their family's order, and an empty one is left out.
pub struct Recorder {
    label_sets: HashMap<String, u32, foldhash::fast::FixedState>,
    /// In the order of [`NAMES`].
    rows: Vec<[Vec<Row>; 3]>,
    text: String,
}

impl Recorder {
    pub fn new() -> Self {
        Self {
            label_sets: HashMap::default(),
            rows: vec![Default::default(); ALL.len()],
            text: String::new(),
        }
    }

    pub fn set(&mut self, family: Family, labels: &[&str], value: impl Into<Option<f64>>) {
        self.record(family, labels, &[value.into().unwrap_or(f64::NAN)]);
    }

    pub fn range(&mut self, family: Family, labels: &[&str], estimate: Estimate) {
        self.record(family, labels, &[estimate.value, estimate.low, estimate.high]);
    }

    fn record(&mut self, family: Family, labels: &[&str], values: &[f64]) {
        self.text.clear();
        for (name, value) in family.labels.iter().zip(labels).filter(|(_, value)| !value.is_empty()) {
            push_label(&mut self.text, ',', name, value);
        }
        let set = self.label_sets.get(&self.text).copied().unwrap_or_else(|| {
            let next = self.label_sets.len() as u32;
            self.label_sets.insert(self.text.clone(), next);
            next
        });
        for (rows, &value) in
            self.rows[family.index].iter_mut().zip(values).filter(|(_, value)| !value.is_nan())
        {
            rows.push((set, value as f32));
        }
    }

    pub fn finish(self) -> Series {
        let mut label_sets = vec![String::new(); self.label_sets.len()];
        self.label_sets.into_iter().for_each(|(text, index)| label_sets[index as usize] = text);
        let metrics = NAMES.iter().zip(self.rows).flat_map(|(names, rows)| names.iter().zip(rows));
        let metrics = metrics.filter(|(_, rows)| !rows.is_empty()).map(|(name, rows)| (name.into(), rows));
        Series { label_sets, metrics: metrics.collect() }
    }
}

pub fn push_label(text: &mut String, before: char, name: &str, value: &str) {
    text.push(before);
    text.extend([name, "=\""]);
    if memchr::memchr3(b'\\', b'"', b'\n', value.as_bytes()).is_some() {
        text.push_str(&value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"));
    } else {
        text.push_str(value);
    }
    text.push('"');
}
