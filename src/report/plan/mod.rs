//! Plans as a table, JSON, CSV or one page.

mod chart;
mod html;
mod sheets;

use serde_json::{Value, json};

use super::table::{Table, terminal_width};
use crate::application::{Application, Plan, SystemPlan};
use crate::calibrate::Estimate;
use crate::words::printable;

/// The most actions that a terminal shows. The table has every system.
const MOST_ACTIONS: usize = 12;
const WIDEST: usize = 110;

pub struct Report<'a> {
    pub application: &'a Application,
    /// Those that were asked for.
    pub plans: &'a [Plan],
    /// The usual peak, unless it is among them.
    pub review: Option<&'a Plan>,
}

impl Report<'_> {
    /// The first of those with the worst verdict.
    pub fn worst(&self) -> Option<&Plan> {
        self.plans.iter().rev().max_by_key(|plan| plan.verdict)
    }

    /// The worst plan's fields, and every plan under `scenarios` if they have names.
    pub fn json(&self) -> Value {
        let mut answer = json!(self.worst());
        answer["from"] = json!(self.application.from);
        answer["to"] = json!(self.application.to);
        answer["calls"] = json!(self.application.network.calls());
        if self.plans.iter().any(|plan| plan.name.is_some()) {
            answer["scenarios"] = json!(self.plans);
        }
        answer
    }

    pub fn text(&self) -> String {
        let mut parts = Vec::new();
        if self.plans.len() > 1 {
            parts.push(
                self.plans
                    .iter()
                    .map(|plan| wrapped("", &format!("{}: {}", title(plan), plan.answer)))
                    .collect(),
            );
        }
        for plan in self.plans {
            let heading =
                plan.name.as_ref().map(|name| format!("== {} ==\n", printable(name))).unwrap_or_default();
            let mut opening =
                heading + &wrapped("", &plan.answer) + &wrapped("", &format!("{}.", plan.question));
            if plan.actions.len() > 1 {
                opening += "\n";
                opening.extend(plan.actions.iter().take(MOST_ACTIONS).map(|action| wrapped("- ", action)));
                opening.extend(
                    (plan.actions.len() > MOST_ACTIONS)
                        .then(|| format!("- and {} more\n", plan.actions.len() - MOST_ACTIONS)),
                );
            }
            parts.push(opening);
            for sheet in sheets::of(plan, sheets::MOST_CLASSES) {
                let mut table = Table::new(&sheet.headings);
                sheet.rows.iter().for_each(|row| table.row(row));
                parts.push(format!("{}{table}", wrapped("", &sheet.title)));
            }
        }
        parts.push(self.notes().iter().map(|note| wrapped("* ", note)).collect());
        parts.join("\n")
    }

    /// Those of the first plan, and of the others what they add, under their names.
    fn notes(&self) -> Vec<String> {
        // A surge is the same surge in every scenario, though its size beside the peak is not.
        let subject = |note: &String| note.split(", when ").next().map(String::from);
        let (mut told, mut notes) = (Vec::new(), Vec::new());
        for plan in self.plans {
            for note in &plan.notes {
                if !told.contains(&subject(note)) {
                    told.push(subject(note));
                    let is_common = self
                        .plans
                        .iter()
                        .all(|other| other.notes.iter().any(|own| subject(own) == subject(note)));
                    notes.push(if is_common { note.clone() } else { format!("{}: {note}", title(plan)) });
                }
            }
        }
        notes
    }

    /// A row for each system in each plan.
    pub fn csv(&self) -> Result<String, csv::Error> {
        let (mut bytes, mut is_first) = (Vec::new(), true);
        let mut writer = csv::Writer::from_writer(&mut bytes);
        for (plan, system) in
            self.plans.iter().flat_map(|plan| plan.systems.iter().map(move |system| (plan, system)))
        {
            let (names, cells): (Vec<_>, Vec<_>) = csv_row(plan, system).into_iter().unzip();
            if std::mem::take(&mut is_first) {
                writer.write_record(names)?;
            }
            writer.write_record(cells)?;
        }
        drop(writer);
        Ok(String::from_utf8_lossy(&bytes).into())
    }
}

fn title(plan: &Plan) -> &str {
    plan.name.as_deref().unwrap_or(&plan.question)
}

fn csv_row(plan: &Plan, system: &SystemPlan) -> Vec<(&'static str, String)> {
    // A spreadsheet would run a cell that starts with one of these as a formula.
    let text = |text: Option<&str>| {
        let text = printable(text.unwrap_or_default());
        format!("{}{text}", if text.starts_with(['=', '+', '-', '@']) { "'" } else { "" })
    };
    let figure = |value: Option<f64>| {
        value
            .filter(|value| value.is_finite())
            .map(|value| ((value * 1e4).round() / 1e4).to_string())
            .unwrap_or_default()
    };
    let count = |count: Option<usize>| figure(count.map(|count| count as f64));
    let end = |range: Option<Estimate>, end: fn(Estimate) -> f64| figure(range.map(end));
    let settings = system.settings.as_ref();
    vec![
        ("scenario", text(Some(title(plan)))),
        ("system", text(Some(&system.name))),
        ("verdict", system.verdict.in_words().replace(' ', "_")),
        ("peak", text(system.peak.as_deref())),
        ("resource", text(system.resource.as_deref())),
        ("load", end(system.load, |it| it.value)),
        ("load_low", end(system.load, |it| it.low)),
        ("load_high", end(system.load, |it| it.high)),
        ("replicas", count(system.replicas)),
        ("needed_replicas", count(system.needed_replicas)),
        ("min_replicas", count(system.min_replicas)),
        ("max_replicas", count(system.max_replicas)),
        ("cores", figure(system.cores)),
        ("needed_cores", figure(system.needed_cores)),
        ("days_left", end(system.days_left, |it| it.value)),
        ("days_left_low", end(system.days_left, |it| it.low)),
        ("days_left_high", end(system.days_left, |it| it.high)),
        ("days_to_target", end(system.days_to_target, |it| it.value)),
        ("set_min_replicas", count(settings.map(|it| it.min_replicas))),
        ("set_max_replicas", count(settings.map(|it| it.max_replicas))),
        ("set_hpa_target", figure(settings.and_then(|it| it.hpa_target))),
        ("unused_cores", figure(settings.and_then(|it| it.unused_cores))),
        ("action", text(system.action.as_deref())),
    ]
}

/// Lines that fit the terminal, with `mark` before the first.
fn wrapped(mark: &str, text: &str) -> String {
    let (width, text) = (terminal_width().map_or(usize::MAX, |width| width.min(WIDEST)), printable(text));
    let mut lines = vec![mark.to_owned()];
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() == mark.len() => *line += word,
            Some(line) if line.chars().count() + word.chars().count() < width => {
                *line = format!("{line} {word}")
            }
            _ => lines.push(" ".repeat(mark.len()) + word),
        }
    }
    lines.join("\n") + "\n"
}
