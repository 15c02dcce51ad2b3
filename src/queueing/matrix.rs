//! Small dense matrices of rates and probabilities.
//!
//! Arrivals may switch state a billion times more slowly than requests are served. A general inverse then
//! loses every digit to cancellation, so [`occupancy`] eliminates without subtracting, as Grassmann, Taksar
//! and Heyman do. The kernels work on slices, for loops that cannot afford to allocate.

use std::ops::{Index, IndexMut, Mul};

/// A square matrix, row by row.
#[derive(Debug, Clone, PartialEq)]
pub struct Matrix {
    size: usize,
    cells: Vec<f64>,
}

impl Matrix {
    pub fn zeros(size: usize) -> Self {
        Self { size, cells: vec![0.0; size * size] }
    }

    pub fn identity(size: usize) -> Self {
        Self::from_fn(size, |row, column| if row == column { 1.0 } else { 0.0 })
    }

    pub fn from_fn(size: usize, cell: impl Fn(usize, usize) -> f64) -> Self {
        let mut matrix = Self::zeros(size);
        for (i, row) in matrix.cells.chunks_exact_mut(size.max(1)).enumerate() {
            row.iter_mut().enumerate().for_each(|(j, value)| *value = cell(i, j));
        }
        matrix
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.cells.chunks_exact(self.size.max(1))
    }

    pub fn row_sums(&self) -> Vec<f64> {
        self.rows().map(|row| row.iter().sum()).collect()
    }

    /// Adds a multiple of another matrix.
    pub fn add(&mut self, factor: f64, other: &Self) {
        self.cells.iter_mut().zip(&other.cells).for_each(|(cell, other)| *cell += factor * other);
    }

    /// A row vector times this matrix.
    pub fn row_times(&self, vector: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.size];
        self.row_times_into(vector, &mut product);
        product
    }

    /// The same, into a buffer.
    #[inline]
    pub fn row_times_into(&self, vector: &[f64], product: &mut [f64]) {
        for (column, sum) in product.iter_mut().enumerate() {
            *sum =
                vector.iter().enumerate().fold(0.0, |sum, (row, weight)| sum + weight * self[(row, column)]);
        }
    }

    /// This matrix times a column vector.
    pub fn times_column(&self, vector: &[f64]) -> Vec<f64> {
        self.rows().map(|row| dot(row, vector)).collect()
    }

    /// See [`occupancy`].
    pub fn occupancy(mut self, exits: &[f64]) -> Self {
        occupancy(&mut self.cells, &mut exits.to_vec());
        self
    }

    /// The sum of all powers of a non-negative matrix whose powers vanish: the inverse of `I − self`.
    pub fn power_sum(&self) -> Self {
        let exits: Vec<f64> = self.row_sums().iter().map(|sum| 1.0 - sum).collect();
        self.clone().occupancy(&exits)
    }

    /// The stationary distribution of an irreducible chain with these rates between different states.
    pub fn stationary(mut self) -> Vec<f64> {
        for last in (1..self.size).rev() {
            let leaving: f64 = (0..last).map(|to| self[(last, to)]).sum();
            for from in 0..last {
                self[(from, last)] /= leaving.max(f64::MIN_POSITIVE.sqrt());
                for to in 0..last {
                    self[(from, to)] += self[(from, last)] * self[(last, to)];
                }
            }
        }
        let mut weights = vec![1.0; self.size];
        for state in 1..self.size {
            weights[state] = (0..state).map(|from| weights[from] * self[(from, state)]).sum();
            let total: f64 = weights[..=state].iter().sum();
            weights[..=state].iter_mut().for_each(|weight| *weight /= total);
        }
        weights
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.cells[row * self.size + column]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.cells[row * self.size + column]
    }
}

impl Mul for &Matrix {
    type Output = Matrix;

    fn mul(self, other: Self) -> Matrix {
        let mut product = Matrix::zeros(self.size);
        for (sums, weights) in product.cells.chunks_exact_mut(self.size.max(1)).zip(self.rows()) {
            for (weight, row) in weights.iter().zip(other.rows()) {
                sums.iter_mut().zip(row).for_each(|(sum, cell)| *sum += weight * cell);
            }
        }
        product
    }
}

#[inline]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).fold(0.0, |sum, (a, b)| sum + a * b)
}

/// Replaces the rates between the states of a chain by the time spent in each state, from each start, until
/// the chain leaves at the rates `exits`. The diagonal of `rates` is ignored, and `exits` is used up.
#[inline(always)]
pub fn occupancy(rates: &mut [f64], exits: &mut [f64]) {
    let size = exits.len();
    for pivot in 0..size {
        let (before, rest) = rates.split_at_mut(pivot * size);
        let (row, after) = rest.split_at_mut(size);
        let stay = 1.0 / (exits[pivot] + row[pivot + 1..].iter().sum::<f64>());
        row[pivot] = 1.0;
        row.iter_mut().for_each(|cell| *cell *= stay);
        let exit = exits[pivot] * stay;
        let later = (pivot + 1..).zip(after.chunks_exact_mut(size));
        for (state, other) in before.chunks_exact_mut(size).enumerate().chain(later) {
            let through = std::mem::take(&mut other[pivot]);
            other.iter_mut().zip(&*row).for_each(|(cell, onward)| *cell += through * onward);
            exits[state] += through * exit;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn occupancy_inverts_the_generator() {
        let rates = Matrix::from_fn(3, |i, j| if i == j { 0.0 } else { (1 + i + 2 * j) as f64 });
        let exits = [0.5, 0.0, 2.0];
        let leaving = rates.row_sums();
        let negated = Matrix::from_fn(3, |i, j| if i == j { leaving[i] + exits[i] } else { -rates[(i, j)] });
        let mut residual = &negated * &rates.occupancy(&exits);
        residual.add(-1.0, &Matrix::identity(3));
        assert!(residual.cells.iter().all(|cell| cell.abs() < 1e-13), "{residual:?}");
    }

    #[test]
    fn a_chain_that_hardly_ever_leaves_keeps_its_digits() {
        let time = Matrix::from_fn(2, |_, _| 1e6).occupancy(&[1e-12, 1e-12]);
        assert!((time.row_sums()[0] / 1e12 - 1.0).abs() < 1e-14);
    }
}
