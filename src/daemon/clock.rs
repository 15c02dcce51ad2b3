//! Time that does not step, and the ticks on which sources are read.
//!
//! Rates are counts over time, so a step of the wall clock inside an interval would falsify a sample, and a step
//! back would put every later sample out of order. [`Clock`] therefore advances with the monotonic clock and only
//! drifts towards the wall clock. The price is that the times it gives are off for a while after a step.

use std::sync::Mutex;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use super::lock;
pub use crate::telemetry::wall_clock as wall;

/// How fast a step is made up, in seconds a second. Rates are off by this share meanwhile; demands are not.
const SLEW: f64 = 0.005;
/// A step longer than this means that the clock was never set, and it is followed at once.
pub const LONGEST_HIDDEN_STEP: f64 = 86_400.0;
/// Smaller changes of the wall clock are not counted as steps.
const SMALLEST_STEP: f64 = 1.0;

/// The reading of one of the kernel's clocks.
pub fn seconds(clock: ClockId) -> f64 {
    let time = clock_gettime(clock);
    time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
}

/// Seconds since some fixed moment, counting the time for which the machine was suspended.
pub fn monotonic() -> f64 {
    #[cfg(target_os = "linux")]
    return seconds(ClockId::Boottime);
    #[cfg(not(target_os = "linux"))]
    return seconds(ClockId::Monotonic);
}

/// A duration of `seconds`, or none for what is negative or not a number.
pub fn duration(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds.min(1e9)).unwrap_or_default()
}

/// Unix time without steps.
#[derive(Debug)]
pub struct Clock(Mutex<Reading>);

#[derive(Debug, Clone, Copy)]
struct Reading {
    monotonic: f64,
    wall: f64,
    steady: f64,
    steps: u64,
}

impl Clock {
    /// A clock that starts at the wall time, or at `not_before` if the wall clock was set back past that.
    pub fn new(not_before: Option<f64>) -> Self {
        let wall = wall();
        Self(Mutex::new(Reading {
            monotonic: monotonic(),
            wall,
            steady: wall.max(not_before.unwrap_or(wall)),
            steps: 0,
        }))
    }

    /// The time in Unix seconds.
    pub fn now(&self) -> f64 {
        self.read().steady
    }

    /// How many steps of the wall clock have been seen.
    pub fn steps(&self) -> u64 {
        self.read().steps
    }

    fn read(&self) -> Reading {
        let mut reading = lock(&self.0);
        *reading = reading.advance(monotonic(), wall());
        *reading
    }
}

impl Reading {
    fn advance(self, monotonic: f64, wall: f64) -> Self {
        let elapsed = (monotonic - self.monotonic).max(0.0);
        let step = wall - self.wall - elapsed;
        let stepped = step.abs() > SMALLEST_STEP;
        if stepped {
            tracing::warn!(seconds = step.round(), "the wall clock stepped");
        }
        let error = wall - self.steady - elapsed;
        let correction = if error.abs() > LONGEST_HIDDEN_STEP {
            error
        } else {
            error.max(-SLEW * elapsed).min(SLEW * elapsed)
        };
        Self {
            monotonic,
            wall,
            steady: self.steady + elapsed + correction,
            steps: self.steps + u64::from(stepped),
        }
    }
}

/// The moments that are `offset` past each whole multiple of `period`.
#[derive(Debug, Clone, Copy)]
pub struct Ticks {
    pub period: f64,
    pub offset: f64,
}

impl Ticks {
    /// The number of the last tick up to `time`.
    pub fn index(self, time: f64) -> f64 {
        ((time - self.offset) / self.period).floor()
    }

    /// How long to wait at `now`, when the last read began `since_last` seconds ago.
    ///
    /// Missed ticks are not made up, and a tick within half a period of the last read is skipped, since so short
    /// an interval would give a noisy sample.
    pub fn wait(self, now: f64, since_last: f64) -> f64 {
        let earliest = now + (self.period / 2.0 - since_last).max(0.0);
        (self.index(earliest) + 1.0) * self.period + self.offset - now
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: Reading = Reading { monotonic: 50.0, wall: 1.8e9, steady: 1.8e9, steps: 0 };

    #[test]
    fn a_step_either_way_leaves_every_interval_its_length_and_is_made_up() {
        for step in [-3600.0, -2.0, 40.0, 7200.0] {
            let mut reading = START;
            for tick in 1..100_000 {
                let elapsed = 15.0 * f64::from(tick);
                let next = reading.advance(START.monotonic + elapsed, START.wall + elapsed + step);
                assert!((next.steady - reading.steady - 15.0).abs() < 0.08);
                reading = next;
            }
            assert!((reading.steady - reading.wall).abs() < 1e-3);
            assert_eq!(reading.steps, 1);
        }
    }

    #[test]
    fn a_clock_that_was_never_set_is_followed_once_it_is() {
        let unset = Reading { wall: 50.0, steady: 50.0, ..START };
        assert_eq!(unset.advance(51.0, 1.8e9).steady, 1.8e9);
    }

    #[test]
    fn time_goes_on_from_the_stored_state_when_the_clock_was_set_back() {
        let stored = wall() + 600.0;
        assert!(Clock::new(Some(stored)).now() >= stored);
    }

    #[test]
    fn reads_fall_on_ticks_and_never_close_together() {
        let ticks = Ticks { period: 15.0, offset: 2.0 };
        assert_eq!(ticks.wait(32.5, 0.5), 14.5);
        assert_eq!(ticks.wait(46.0, 0.0), 16.0);
        assert_eq!(ticks.wait(46.0, 44.0), 1.0);
    }
}
