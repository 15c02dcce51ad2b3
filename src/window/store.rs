//! The recent samples of one system, stored by column in bounded memory.
//!
//! A class costs eight bytes a row. Past [`MAX_CLASSES`] names, the lightest classes lose their own
//! columns and are summed in one, so totals stay true however many names come and go.

use std::collections::{HashMap, VecDeque};

use super::class::weight_of;
use super::{Attendance, ClassHistory, ClassSample, Name, OutcomeHistory, ResourceHistory, Sample};

/// Classes with a column of their own.
const MAX_CLASSES: usize = 512;
const MAX_RESOURCES: usize = 64;
const MAX_ROWS: usize = 1 << 21;
/// Above this utilization, response times tell more about the queue than about the requests.
pub const CALM: f64 = 0.8;

/// One interval of a window.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Row {
    /// Counts the rows ever added, and addresses this one in the classes and resources.
    pub number: u64,
    /// The end of the interval, in Unix seconds.
    pub time: f64,
    pub duration: f64,
    /// Whether the requests could be read. If not, the classes say nothing about this row.
    pub has_requests: bool,
}

/// The samples of the last `span` seconds.
#[derive(Debug, Clone)]
pub struct Window {
    span: f64,
    /// Rows kept even when they are older than the span.
    least_rows: usize,
    rows: VecDeque<Row>,
    next_row: u64,
    classes: Vec<ClassHistory>,
    columns: HashMap<Name, usize>,
    /// The sum of the classes without a column.
    overflow: ClassHistory,
    pinned: Vec<Name>,
    resources: Vec<ResourceHistory>,
    outcomes: OutcomeHistory,
    attendance: Option<Attendance>,
}

impl Window {
    pub fn new(span: f64, least_rows: usize) -> Self {
        Self {
            span,
            least_rows: least_rows.max(1),
            rows: VecDeque::new(),
            next_row: 0,
            classes: Vec::new(),
            columns: HashMap::new(),
            overflow: ClassHistory::new(Name::default(), 0),
            pinned: Vec::new(),
            resources: Vec::new(),
            outcomes: OutcomeHistory::new(),
            attendance: None,
        }
    }

    pub fn set_span(&mut self, span: f64) {
        self.span = span;
        self.trim();
    }

    /// Names the classes that keep their columns however light they are.
    pub fn pin(&mut self, names: Vec<Name>) {
        self.pinned = names;
    }

    /// Oldest first.
    pub fn rows(&self) -> &VecDeque<Row> {
        &self.rows
    }

    pub fn latest(&self) -> Option<Row> {
        self.rows.back().copied()
    }

    /// The rows of the last `seconds`, newest first. The latest is always among them.
    pub fn last(&self, seconds: f64) -> impl Iterator<Item = Row> {
        let end = self.latest().map_or(0.0, |row| row.time);
        let rows = self.rows.iter().rev().copied();
        rows.take_while(move |row| row.time == end || row.time - 0.5 * row.duration > end - seconds)
    }

    pub fn outcomes(&self) -> &OutcomeHistory {
        &self.outcomes
    }

    /// Of the latest row.
    pub fn attendance(&self) -> Option<&Attendance> {
        self.attendance.as_ref()
    }

    /// In order of first appearance.
    pub fn classes(&self) -> &[ClassHistory] {
        &self.classes
    }

    pub fn class(&self, name: &str) -> Option<&ClassHistory> {
        self.classes.get(*self.columns.get(name)?)
    }

    /// The sum of the classes that have no column of their own, if there are any.
    pub fn overflow(&self) -> Option<&ClassHistory> {
        (!self.overflow.is_empty()).then_some(&self.overflow)
    }

    pub fn resources(&self) -> &[ResourceHistory] {
        &self.resources
    }

    pub fn resource(&self, name: &str) -> Option<&ResourceHistory> {
        self.resources.iter().find(|resource| &**resource.name() == name)
    }

    /// Adds a sample, unless it has no valid interval or is no newer than the latest.
    pub fn push(&mut self, sample: &Sample) -> Option<Row> {
        let is_new = self.latest().is_none_or(|latest| sample.time > latest.time);
        if !is_new || !sample.time.is_finite() || !(1e-6..=1e9).contains(&sample.duration) {
            return None;
        }
        let row = Row {
            number: self.next_row,
            time: sample.time,
            duration: sample.duration,
            has_requests: sample.classes.is_some(),
        };
        self.next_row += 1;
        self.rows.push_back(row);
        let is_failing =
            sample.classes.as_ref().is_some_and(|classes| self.outcomes.record(row, classes, self.span));
        self.attendance = sample.replicas.as_deref().map(Attendance::of);
        self.record_resources(row, sample, is_failing);
        let is_calm =
            |resource: &ResourceHistory| resource.utilization(row.number).is_some_and(|share| share < CALM);
        let calm = self.resources.iter().all(is_calm);
        self.record_classes(row, calm, sample.classes.as_deref().unwrap_or_default());
        self.trim();
        Some(row)
    }

    fn record_resources(&mut self, row: Row, sample: &Sample, is_failing: bool) {
        let replicas = sample.replicas.as_deref().unwrap_or_default();
        for resource in &sample.resources {
            let known = self.resources.iter().position(|known| *known.name() == resource.name);
            if known.is_none() && self.resources.len() < MAX_RESOURCES {
                self.resources.push(ResourceHistory::new(resource.name.clone()));
            }
            let index = known.unwrap_or(self.resources.len() - 1);
            if *self.resources[index].name() == resource.name {
                self.resources[index].record(row.number, resource, replicas, is_failing);
            }
        }
    }

    fn record_classes(&mut self, row: Row, calm: bool, classes: &[ClassSample]) {
        let mut newcomers = Vec::new();
        for (position, class) in classes.iter().enumerate() {
            // Sources list classes in a steady order, which saves hashing the name.
            let in_place = self.classes.get(position).is_some_and(|known| *known.name() == class.name);
            match if in_place { Some(position) } else { self.columns.get(&class.name).copied() } {
                Some(column) => self.classes[column].record(row.number, row.duration, calm, class),
                None => newcomers.push(class),
            }
        }
        if self.classes.len() + newcomers.len() > MAX_CLASSES {
            let claim = |class: &ClassSample| match self.pinned.contains(&class.name) {
                true => f64::INFINITY,
                false => weight_of(class),
            };
            newcomers.sort_by(|a, b| claim(b).total_cmp(&claim(a)));
            self.evict(row.number, newcomers.len().min(MAX_CLASSES / 8));
        }
        for class in newcomers {
            if self.classes.len() < MAX_CLASSES && !self.columns.contains_key(&class.name) {
                self.columns.insert(class.name.clone(), self.classes.len());
                self.classes.push(ClassHistory::new(class.name.clone(), row.number));
            }
            if let Some(&column) = self.columns.get(&class.name) {
                self.classes[column].record(row.number, row.duration, calm, class);
            } else if class.throughput.is_some() {
                let summable = ClassSample { in_flight: None, population: None, ..class.clone() };
                self.overflow.record(row.number, row.duration, calm, &summable);
            }
        }
    }

    /// Frees `wanted` columns by moving the lightest classes to the overflow.
    fn evict(&mut self, row: u64, wanted: usize) {
        let mut candidates: Vec<(f64, usize)> = (self.classes.iter().enumerate())
            .filter(|(_, class)| !self.pinned.contains(class.name()))
            .map(|(column, class)| (class.standing(row), column))
            .collect();
        candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
        let excess = (self.classes.len() + wanted).saturating_sub(MAX_CLASSES);
        for &(_, column) in candidates.iter().take(excess) {
            self.overflow.absorb(&self.classes[column]);
            self.columns.remove(self.classes[column].name());
        }
        self.drop_unlisted();
    }

    /// Drops the classes that were taken out of `columns`, and renumbers the rest.
    fn drop_unlisted(&mut self) {
        self.classes.retain(|class| self.columns.contains_key(class.name()));
        for (column, class) in self.classes.iter().enumerate() {
            self.columns.insert(class.name().clone(), column);
        }
    }

    fn trim(&mut self) {
        let Some(latest) = self.latest() else { return };
        let expired = |row: &Row| row.time <= latest.time - self.span;
        while self.rows.len() > MAX_ROWS
            || (self.rows.len() > self.least_rows && self.rows.front().is_some_and(expired))
        {
            self.rows.pop_front();
        }
        let first = self.rows.front().map_or(0, |row| row.number);
        self.overflow.forget_before(first);
        self.outcomes.forget_before(first);
        for class in &mut self.classes {
            class.forget_before(first);
            if class.last_row() < first {
                self.columns.remove(class.name());
            }
        }
        if self.columns.len() < self.classes.len() {
            self.drop_unlisted();
        }
        self.resources.iter_mut().for_each(|resource| resource.forget_before(first));
        self.resources.retain(|resource| resource.last_row().is_some());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::window::{Histogram, ReplicaSample, ResourceSample};

    fn class(name: &str, throughput: f64, latency: f64) -> ClassSample {
        let (throughput, latency) = (Some(throughput), Some(latency));
        ClassSample { name: name.into(), throughput, latency, ..Default::default() }
    }

    fn sample(time: u32, classes: Vec<ClassSample>) -> Sample {
        Sample { time: f64::from(time), duration: 1.0, classes: Some(classes), ..Sample::default() }
    }

    #[test]
    fn old_rows_and_classes_leave() {
        let mut window = Window::new(10.0, 1);
        window.push(&sample(1, vec![class("gone", 1.0, 0.1)]));
        for time in 2..=30 {
            window.push(&sample(time, vec![class("stays", 2.0, 0.1)]));
        }
        assert_eq!(window.rows().len(), 10);
        assert!(window.class("gone").is_none());
        assert_eq!(window.class("stays").unwrap().throughput(29), Some(2.0));
    }

    #[test]
    fn a_repeated_or_malformed_sample_is_refused() {
        let mut window = Window::new(10.0, 1);
        assert!(window.push(&sample(5, Vec::new())).is_some());
        assert!(window.push(&sample(5, Vec::new())).is_none());
        assert!(window.push(&Sample { duration: 0.0, ..sample(6, Vec::new()) }).is_none());
        assert!(window.push(&Sample { time: f64::NAN, ..sample(7, Vec::new()) }).is_none());
    }

    #[test]
    fn an_unlisted_class_is_zero_and_an_unread_one_is_missing() {
        let mut window = Window::new(10.0, 1);
        window.push(&sample(1, vec![class("a", 3.0, 0.1)]));
        window.push(&sample(2, Vec::new()));
        window.push(&sample(3, vec![class("a", f64::NAN, 0.1)]));
        let a = window.class("a").unwrap();
        assert_eq!([0, 1, 2].map(|row| a.throughput(row)), [Some(3.0), Some(0.0), None]);
    }

    #[test]
    fn a_growing_backlog_counts_as_offered_load() {
        let mut window = Window::new(10.0, 1);
        for (time, in_flight) in [(1, 2.0), (2, 7.0)] {
            window.push(&sample(
                time,
                vec![ClassSample { in_flight: Some(in_flight), ..class("a", 10.0, 1.0) }],
            ));
        }
        window.push(&sample(3, vec![ClassSample { arrivals: Some(18.0), ..class("a", 10.0, 1.0) }]));
        let a = window.class("a").unwrap();
        assert_eq!([0, 1, 2].map(|row| a.offered(row)), [Some(10.0), Some(15.0), Some(18.0)]);
    }

    #[test]
    fn thousands_of_passing_names_keep_memory_bounded_and_totals_true() {
        let mut window = Window::new(100.0, 1);
        window.pin(vec!["pinned".into()]);
        for time in 1..=150 {
            let mut classes: Vec<_> = (0..100).map(|id| class(&format!("/{time}/{id}"), 1.0, 0.01)).collect();
            classes.push(class("pinned", 0.5, 1e-6));
            classes.extend((time >= 80).then(|| class("costly", 0.25, 2.0)));
            window.push(&sample(time, classes));
            assert!(window.classes().len() <= MAX_CLASSES);
        }
        assert_eq!(window.class("pinned").unwrap().throughput(60), Some(0.5));
        assert_eq!(window.class("costly").unwrap().throughput(79), Some(0.25));
        for row in [100, 149] {
            let all = window.classes().iter().chain(window.overflow());
            assert_eq!(all.filter_map(|class| class.throughput(row)).sum::<f64>(), 100.75);
        }
    }

    #[test]
    fn a_row_whose_utilization_is_unknown_is_not_calm() {
        let mut window = Window::new(100.0, 1);
        let histogram = Some(Histogram { bounds: [0.1].into(), counts: vec![5.0, 0.0] });
        for (time, utilization) in [(1, Some(0.95)), (2, None), (3, Some(0.3))] {
            let classes = vec![ClassSample { histogram: histogram.clone(), ..class("a", 5.0, 0.05) }];
            let resources = vec![ResourceSample { utilization, ..Default::default() }];
            window.push(&Sample { resources, ..sample(time, classes) });
            assert_eq!(window.class("a").unwrap().calm_histogram().is_some(), time == 3);
        }
    }

    #[test]
    fn the_hottest_replica_sets_the_imbalance() {
        let mut window = Window::new(100.0, 1);
        for time in 1..=20 {
            let replicas = [(1, 0.7), (2, 0.3)].map(|(id, utilization)| ReplicaSample { id, utilization });
            let cpu =
                ResourceSample { utilization: Some(0.5), replicas: replicas.into(), ..Default::default() };
            window.push(&Sample { resources: vec![cpu], ..sample(time, Vec::new()) });
        }
        assert!((window.resources()[0].imbalance(0.1) - 1.5).abs() < 1e-9);
    }
}
