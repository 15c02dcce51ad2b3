//! Non-negative numbers with the precision of an `f64` and an exponent that does not run out.

use std::ops::{Add, Mul};

/// 2 to the power 256.
const UNIT: f64 = f64::from_bits((1023 + 256) << 52);

/// `mantissa` times `UNIT` to the power `scale`.
#[derive(Debug, Clone, Copy)]
pub struct Wide {
    mantissa: f64,
    scale: i64,
}

impl Wide {
    pub const ZERO: Self = Self { mantissa: 0.0, scale: i64::MIN / 4 };
    pub const ONE: Self = Self { mantissa: 1.0, scale: 0 };

    /// This over another, as an ordinary number.
    pub fn over(self, other: Self) -> f64 {
        self.mantissa / other.mantissa * UNIT.powi((self.scale - other.scale).clamp(-5, 5) as i32)
    }

    #[inline]
    fn normalized(mut self) -> Self {
        if (1.0..UNIT).contains(&self.mantissa) {
            return self;
        }
        if !self.mantissa.is_normal() {
            return Self::ZERO;
        }
        while self.mantissa >= UNIT {
            self = Self { mantissa: self.mantissa / UNIT, scale: self.scale + 1 };
        }
        while self.mantissa < 1.0 {
            self = Self { mantissa: self.mantissa * UNIT, scale: self.scale - 1 };
        }
        self
    }
}

impl Add for Wide {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        let (large, small) = if self.scale >= other.scale { (self, other) } else { (other, self) };
        let added = match large.scale - small.scale {
            0 => small.mantissa,
            1 => small.mantissa / UNIT,
            _ => return large,
        };
        Self { mantissa: large.mantissa + added, ..large }.normalized()
    }
}

impl Mul<f64> for Wide {
    type Output = Self;

    #[inline]
    fn mul(self, factor: f64) -> Self {
        Self { mantissa: self.mantissa * factor.abs(), ..self }.normalized()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_factorial_far_beyond_f64_keeps_its_digits() {
        let factorial = |n: u32| (1..=n).fold(Wide::ONE, |product, k| product * f64::from(k));
        assert!(((factorial(5000) + factorial(4999)).over(factorial(4999)) - 5001.0).abs() < 1e-9);
        assert_eq!((Wide::ZERO + Wide::ONE * 0.0).over(Wide::ONE), 0.0);
    }
}
