//! A system's local time, by which its days are compared.

use std::sync::Arc;

use tz::TimeZone;

const DAY: i64 = 86_400;

/// The default is UTC.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct LocalClock(Option<Arc<TimeZone>>);

impl LocalClock {
    pub fn new(zone: TimeZone) -> Self {
        Self(Some(Arc::new(zone)))
    }

    /// Seconds that it is ahead of UTC at a Unix time, and the zone's abbreviation then.
    fn rule(&self, time: i64) -> (i64, &str) {
        let rule = self.0.as_ref().and_then(|zone| zone.find_local_time_type(time).ok());
        rule.map_or((0, "UTC"), |rule| (rule.ut_offset().into(), rule.time_zone_designation()))
    }

    /// Seconds since the clock showed 00:00.
    pub fn time_of_day(&self, time: i64) -> i64 {
        time.saturating_add(self.rule(time).0).rem_euclid(DAY)
    }

    /// When the clock showed the same time, `days` earlier. Across a change of summer time that is an hour more or less.
    pub fn days_before(&self, time: i64, days: i64) -> i64 {
        let roughly = time - days * DAY;
        let local = roughly + self.rule(time).0;
        // The first guess may fall on the wrong side of a change.
        local - self.rule(local - self.rule(roughly).0).0
    }

    pub fn abbreviation(&self, time: i64) -> &str {
        self.rule(time).1
    }
}

#[cfg(test)]
impl LocalClock {
    /// Central European time, which went to summer time at 01:00 UTC on 29 March 2026.
    pub fn central_european() -> Self {
        let no_files = tz::TimeZoneSettings::new(&[], |_| Err("no files".into()));
        Self::new(no_files.parse_posix_tz("CET-1CEST,M3.5.0,M10.5.0/3").unwrap())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_day_on_which_summer_time_begins_has_23_hours() {
        let (clock, noon) = (LocalClock::central_european(), 1_774_778_400);
        assert_eq!((clock.time_of_day(noon), clock.abbreviation(noon)), (12 * 3600, "CEST"));
        assert_eq!(noon - clock.days_before(noon, 1), 23 * 3600);
        assert_eq!(noon - LocalClock::default().days_before(noon, 1), 24 * 3600);
    }
}
