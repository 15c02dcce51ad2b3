//! One system's whole history as an SVG chart: the servers that were busy, under those that it had.

use std::fmt::Write;

use super::html::escaped;
use crate::application::{Application, SLOT, SystemPlan};
use crate::words::{date, number};

const SIZE: (f64, f64) = (520.0, 170.0);
/// Left, top, right and bottom.
const MARGINS: [f64; 4] = [38.0, 8.0, 6.0, 22.0];
const MOST_TICKS: f64 = 6.0;
/// The seconds between two labels of the time axis.
const TICKS: [f64; 8] = [900.0, 3600.0, 21_600.0, 86_400.0, 172_800.0, 604_800.0, 2_419_200.0, 15_724_800.0];

/// `None` if nothing of the system was measured.
pub fn history(application: &Application, system: &SystemPlan) -> Option<String> {
    let usage = &application.members[system.index].usage;
    let resource =
        system.resource.iter().chain(usage.resources()).find(|name| usage.history(name).next().is_some())?;
    let history = Vec::from_iter(usage.history(resource));
    let top = history.iter().map(|(_, used)| used.servers.max(used.work)).fold(0.0, f64::max);
    let (from, to) = ((history.first()?.0 as f64 * SLOT).max(application.from), application.to);
    let x = |time: f64| {
        MARGINS[0] + (SIZE.0 - MARGINS[0] - MARGINS[2]) * ((time - from) / (to - from)).clamp(0.0, 1.0)
    };
    let y = |value: f64| SIZE.1 - MARGINS[3] - (SIZE.1 - MARGINS[1] - MARGINS[3]) * value / top;

    let (mut work, mut servers, mut marks) = (String::new(), String::new(), String::new());
    // Writing to a string cannot fail.
    for run in history.chunk_by(|a, b| a.0 + 1 == b.0) {
        let start = x(run[0].0 as f64 * SLOT);
        let _ = write!(work, "M{start:.1} {:.1}V{:.1}", y(0.0), y(run[0].1.work));
        let _ = write!(servers, "M{start:.1} {:.1}", y(run[0].1.servers));
        for (slot, used) in run {
            let _ = write!(work, "L{:.1} {:.1}", x((slot + 1) as f64 * SLOT), y(used.work));
        }
        for level in run.chunk_by(|a, b| (y(a.1.servers) - y(b.1.servers)).abs() < 0.01) {
            let _ = write!(
                servers,
                "V{:.1}H{:.1}",
                y(level[0].1.servers),
                x((level[0].0 + level.len() as i64) as f64 * SLOT)
            );
        }
        let _ = write!(work, "V{:.1}Z", y(0.0));
    }
    for value in [0.0, top / 2.0, top] {
        let (level, left, right) = (y(value), x(from), x(to));
        let _ = write!(
            marks,
            r#"<path class="grid" d="M{left} {level:.1}H{right}"/><text x="{}" y="{:.1}" text-anchor="end">{}</text>"#,
            left - 5.0,
            level + 4.0,
            number(value)
        );
    }
    let step = TICKS.into_iter().find(|step| (to - from) / step <= MOST_TICKS).unwrap_or(to - from);
    for time in ((from / step).ceil() as i64..=(to / step).floor() as i64)
        .map(|tick| tick as f64 * step)
        .filter(|&time| x(time) < SIZE.0 - 20.0)
    {
        let label = date(time);
        let label = label.get(if step < 86_400.0 { 11..16 } else { 5..10 }).unwrap_or_default();
        let _ = write!(
            marks,
            r#"<text x="{:.1}" y="{}" text-anchor="middle">{label}</text>"#,
            x(time),
            SIZE.1 - 6.0
        );
    }
    let (name, resource) = (escaped(&system.short_name), escaped(resource));
    Some(format!(
        r#"<figure><figcaption><b>{name}</b> {resource}</figcaption><svg viewBox="0 0 {} {}" role="img" aria-label="The use of {resource} by {name}">{marks}<path class="work" d="{work}"/><path class="servers" d="{servers}"/></svg></figure>"#,
        SIZE.0, SIZE.1
    ))
}
