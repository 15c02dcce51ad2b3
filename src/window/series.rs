//! One quantity over the rows of a window, in four bytes a row.

use std::collections::VecDeque;

/// Values by row number. Only the span from the first to the last value set takes memory.
#[derive(Debug, Clone)]
pub(super) struct Series {
    first: u64,
    values: VecDeque<f32>,
    /// What a row reads as when it was never set. NaN stands for missing.
    blank: f32,
}

impl Series {
    pub fn zeros() -> Self {
        Self { first: 0, values: VecDeque::new(), blank: 0.0 }
    }

    pub fn unknown() -> Self {
        Self { blank: f32::NAN, ..Self::zeros() }
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn rows(&self) -> std::ops::Range<u64> {
        self.first..self.first + self.values.len() as u64
    }

    pub fn get(&self, row: u64) -> Option<f64> {
        let stored = row.checked_sub(self.first).and_then(|index| self.values.get(index as usize));
        let value = stored.copied().unwrap_or(self.blank);
        (!value.is_nan()).then_some(f64::from(value))
    }

    pub fn set(&mut self, row: u64, value: Option<f64>) {
        let value = value.map_or(f32::NAN, |value| value as f32);
        let is_blank = value == self.blank || (value.is_nan() && self.blank.is_nan());
        if is_blank && !self.rows().contains(&row) {
            return;
        }
        if self.is_empty() {
            self.first = row;
        }
        while row < self.first {
            self.values.push_front(self.blank);
            self.first -= 1;
        }
        let index = (row - self.first) as usize;
        if index >= self.values.len() {
            if index >= self.values.capacity() {
                // Doubling would waste up to half of a full window.
                self.values.reserve_exact(index + 8 + index / 8 - self.values.len());
            }
            self.values.resize(index + 1, self.blank);
        }
        self.values[index] = value;
    }

    pub fn forget_before(&mut self, row: u64) {
        while self.first < row && self.values.pop_front().is_some() {
            self.first += 1;
        }
    }
}
