//! The series of a system's latest release.

use super::families as is;
use super::series::Recorder;
use crate::calibrate::releases::{Comparison, MAX_LOSS, Verdict};

pub fn record(out: &mut Recorder, comparison: &Comparison) {
    let [old, new] =
        [&comparison.before, &comparison.after].map(|side| side.release.as_deref().unwrap_or_default());
    let judgement = comparison.judge(MAX_LOSS);
    for verdict in Verdict::ALL {
        out.set(is::RELEASE_VERDICT, &[new, old, verdict.name()], f64::from(verdict == judgement.verdict));
    }
    out.set(is::RELEASE_RUNNING, &[new, old], f64::from(!comparison.has_ended));
    out.set(is::RELEASE_WAIT, &[new, old], judgement.wait_seconds);
    out.set(is::RELEASE_WARM_UP, &[new, old], comparison.after.warm_up.map(|warm_up| warm_up.seconds));
    if let Some(capacity) = comparison.capacity {
        out.range(is::RELEASE_CAPACITY, &[new, old], capacity);
    }
    for resource in &comparison.resources {
        for class in resource.classes.iter().filter(|class| resource.changed.contains(&class.name)) {
            out.range(is::RELEASE_COST, &[new, old, &class.name, &resource.name], class.ratio);
        }
    }
}
