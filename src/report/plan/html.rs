//! Plans as one page, with no script, so that it opens anywhere and prints as it looks.

use super::sheets::{self, Sheet};
use super::{Report, chart, title};
use crate::application::{Plan, Verdict};
use crate::words::{date, number, printable};

const STYLE: &str = include_str!("report.css");
/// The most actions of one scenario that the first screen has. Its own section has them all.
const FIRST_ACTIONS: usize = 5;

pub fn escaped(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn tone(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Fits => "good",
        Verdict::FitsAfterScaling => "warn",
        Verdict::Unknown => "doubt",
        Verdict::DoesNotFit => "bad",
    }
}

fn list<'a>(tag: &str, items: impl IntoIterator<Item = &'a str>) -> String {
    let items: String = items.into_iter().map(|item| format!("<li>{}</li>", escaped(item))).collect();
    if items.is_empty() { items } else { format!("<{tag}>{items}</{tag}>") }
}

fn table(sheet: &Sheet) -> String {
    let verdicts = [Verdict::Fits, Verdict::FitsAfterScaling, Verdict::Unknown, Verdict::DoesNotFit];
    let cell = |(heading, text): (&&str, &String)| match verdicts
        .iter()
        .find(|verdict| *heading == "verdict" && verdict.in_words() == text)
    {
        Some(&verdict) => format!(r#"<td><span class="badge {}">{text}</span></td>"#, tone(verdict)),
        None => match text.split_once(" (") {
            Some((value, range)) => format!("<td>{} <small>({}</small></td>", escaped(value), escaped(range)),
            None => format!("<td>{}</td>", escaped(text)),
        },
    };
    let row = |row: &Vec<String>| {
        format!(
            r#"<tr><th scope="row">{}</th>{}</tr>"#,
            escaped(&row[0]),
            sheet.headings.iter().zip(row).skip(1).map(cell).collect::<String>()
        )
    };
    let headings: String =
        sheet.headings.iter().map(|heading| format!(r#"<th scope="col">{heading}</th>"#)).collect();
    let rows: String = sheet.rows.iter().map(row).collect();
    format!(
        r#"<p class="caption">{}</p><div class="scroll" tabindex="0"><table><thead><tr>{headings}</tr></thead><tbody>{rows}</tbody></table></div>"#,
        escaped(&sheet.title)
    )
}

/// The question, the answer and the actions.
fn summary(index: usize, plan: &Plan) -> String {
    let name = plan.name.as_ref().map(|name| format!("<b>{}.</b> ", escaped(name))).unwrap_or_default();
    let shown = plan.actions.iter().take(if plan.actions.len() > 1 { FIRST_ACTIONS } else { 0 });
    let more = Some(plan.actions.len().saturating_sub(FIRST_ACTIONS))
        .filter(|&more| more > 0)
        .map(|more| format!("{more} more actions, and the figures"));
    format!(
        r##"<article class="{}"><p class="question">{name}{}: does it fit?</p><h2>{}</h2>{}<a href="#plan-{index}">{}</a></article>"##,
        tone(plan.verdict),
        escaped(&plan.question),
        escaped(&plan.answer),
        list("ol", shown.map(String::as_str)),
        more.as_deref().unwrap_or("The figures"),
    )
}

fn section(id: &str, plan: &Plan) -> String {
    let tables: String = sheets::of(plan, usize::MAX).map(|sheet| table(&sheet)).collect();
    let question = plan.name.as_ref().map(|_| format!("{}. ", escaped(&plan.question))).unwrap_or_default();
    let actions = list("ol", plan.actions.iter().filter(|_| plan.actions.len() > 1).map(String::as_str));
    format!(
        r#"<section id="{id}"><h2>{}</h2><p>{question}{}</p>{actions}{tables}</section>"#,
        escaped(title(plan)),
        escaped(&plan.answer)
    )
}

impl Report<'_> {
    pub fn html(&self) -> String {
        let (from, to) = (date(self.application.from), date(self.application.to));
        let summaries: String =
            self.plans.iter().enumerate().map(|(index, plan)| summary(index, plan)).collect();
        let asked =
            self.plans.iter().enumerate().map(|(index, plan)| section(&format!("plan-{index}"), plan));
        let sections: String =
            self.review.map(|plan| section("usual", plan)).into_iter().chain(asked).collect();
        let systems = self.review.or(self.plans.first()).into_iter().flat_map(|plan| &plan.systems);
        let charts: String = systems.filter_map(|system| chart::history(self.application, system)).collect();
        format!(
            r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Capacity plan, {to} UTC</title><style>{STYLE}</style></head>
<body><main><h1>Capacity plan</h1><p class="caption">From the metrics of {from} to {to} UTC. Ranges are in brackets.</p>
{summaries}{sections}
<section id="history"><h2>History</h2><p class="caption">The area is the cores or slots in use, by the quarter of an hour, and the line those that the system had. Times are UTC.</p><div class="charts">{charts}</div></section>
{}<section id="notes"><h2>What was assumed</h2>{}</section></main></body></html>
"#,
            self.calls(),
            list("ul", self.notes().iter().map(String::as_str))
        )
    }

    fn calls(&self) -> String {
        let Some(plan) = self.plans.first() else { return String::new() };
        let row = |call: crate::application::Call| {
            let [value, low, high] = [call.visits.value, call.visits.low, call.visits.high]
                .map(|visits| number((visits * 100.0).round() / 100.0));
            let [caller, callee] = [&call.caller, &call.callee].map(|name| plan.short_name(name).to_owned());
            vec![
                format!("{} at {caller}", call.class),
                format!("{} at {callee}", call.callee_class),
                format!("{value} ({low} to {high})"),
            ]
        };
        let mut rows: Vec<_> = self.application.network.calls().into_iter().map(row).collect();
        rows.sort();
        let sheet = Sheet {
            title: "Learned from the rates alone.".into(),
            headings: vec!["a request of", "makes requests of", "on average"],
            rows,
        };
        if sheet.rows.is_empty() {
            String::new()
        } else {
            format!(r#"<section id="calls"><h2>Calls</h2>{}</section>"#, table(&sheet))
        }
    }
}
