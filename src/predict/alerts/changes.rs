//! `demand_changed`: a release that changed the capacity, or a step in a class's cost that no release accounts for.

use super::messages::Messages;
use super::state::{Alert, AlertKind, AlertRound, AlertVerdict};
use crate::calibrate::releases::{MAX_LOSS, Release, Verdict};
use crate::predict::risk::Findings;
use crate::window::Name;

/// Assessments for which a change is announced.
const SHOWN_FOR: f64 = 30.0;

pub fn judge(round: &mut AlertRound<'_>, messages: &Messages<'_>, findings: &Findings) {
    let calibration = &findings.now.calibration;
    let since = messages.time - SHOWN_FOR * messages.settings.assess_every;
    let alert = |class: Option<&Name>| Alert::new(AlertKind::DemandChanged, None, class);
    let running = calibration.releases.iter().rev().filter(|release| !release.comparison.has_ended);
    let news = running
        .filter_map(|release| Some((release, release.notice.as_ref()?)))
        .find(|news| news.1.time > since);
    if let Some((release, notice)) = news {
        round.judge(alert(notice.class.as_ref()), AlertVerdict::Raise, || {
            explanation(messages.system, release)
        });
    }
    let named = news.and_then(|(_, notice)| notice.class.as_ref());
    for class in calibration.classes.iter().filter(|class| Some(&class.name) != named) {
        let change =
            calibration.changes.iter().rfind(|change| change.class == class.name && change.noticed > since);
        let verdict = AlertVerdict::of(change.is_some(), true);
        round.judge(alert(Some(&class.name)), verdict, || Some(messages.change(findings, change?)));
    }
}

/// `None` while the verdict is in doubt again, which leaves what was last said.
fn explanation(system: &str, release: &Release) -> Option<String> {
    let judgement = release.comparison.judge(MAX_LOSS);
    (judgement.verdict != Verdict::Unknown).then(|| format!("{system}: {}", judgement.summary))
}
