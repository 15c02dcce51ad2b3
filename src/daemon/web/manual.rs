//! The manual's pages as HTML, so that an alert's runbook link works wherever the daemon can be reached.

use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd, html};

use super::reply::Refusal;

macro_rules! pages {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("../../../docs/", $name)))),*] };
}

const PAGES: &[(&str, &str)] = pages![
    "alerts.md",
    "api.md",
    "architecture.md",
    "arrivals.md",
    "backtest.md",
    "capacity.md",
    "commands.md",
    "calibration.md",
    "config.md",
    "dashboards.md",
    "deploy.md",
    "first-service.md",
    "forecast.md",
    "autoscaling.md",
    "limits.md",
    "load-tests.md",
    "metrics.md",
    "models.md",
    "operations.md",
    "performance.md",
    "releases.md",
    "planning.md",
    "sources.md"
];

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'";
const HEAD: &str = "<!doctype html><html lang=\"en\"><meta charset=\"utf-8\"><title>loadline manual</title>\
    <meta name=\"viewport\" content=\"width=device-width\"><style>\
    :root{color-scheme:light dark}body{font:16px/1.5 system-ui;max-width:52rem;margin:2rem auto;padding:0 1rem}\
    pre,table{display:block;overflow-x:auto}pre{padding:.75rem;background:#8882}table{border-collapse:collapse}\
    td,th{padding:.3rem .6rem;border-bottom:1px solid #8886;text-align:left;vertical-align:top}</style>";

pub async fn page(Path(name): Path<String>) -> Result<Response, Refusal> {
    let found = PAGES.iter().find(|(known, _)| *known == name);
    let (_, text) =
        found.ok_or_else(|| Refusal(StatusCode::NOT_FOUND, format!("the manual has no page {name:?}")))?;
    Ok(([(header::CONTENT_SECURITY_POLICY, POLICY)], Html(render(text))).into_response())
}

/// Headings get the anchors that Git hosts give them, so that one link works in both places.
fn render(markdown: &str) -> String {
    let mut events: Vec<Event<'_>> = Parser::new_ext(markdown, Options::ENABLE_TABLES).collect();
    let mut words = Vec::new();
    for event in events.iter_mut().rev() {
        match event {
            Event::End(TagEnd::Heading(_)) => words.clear(),
            Event::Text(text) | Event::Code(text) => words.insert(0, text.to_lowercase().replace(' ', "-")),
            Event::Start(Tag::Heading { id, .. }) => {
                *id = Some(
                    words.concat().replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "").into(),
                );
            }
            _ => {}
        }
    }
    let mut page = HEAD.to_owned();
    html::push_html(&mut page, events.into_iter());
    page
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_runbook_link_of_the_rules_finds_its_heading() {
        let rules = include_str!("../../../deploy/prometheus/rules.yml");
        let links = rules.lines().filter(|line| line.contains("runbook_url"));
        let links: Vec<_> = links
            .filter_map(|line| line.rsplit('/').next()?.trim_end_matches('\'').split_once('#'))
            .collect();
        assert_eq!(links.len(), rules.matches("- alert:").count());
        for (name, anchor) in links {
            let (_, text) = PAGES.iter().find(|(known, _)| *known == name).unwrap();
            assert!(render(text).contains(&format!(" id=\"{anchor}\"")), "{name}#{anchor}");
        }
    }

    #[test]
    fn every_page_of_the_manual_is_served() {
        let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/docs")).unwrap();
        let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
        let missing: Vec<_> = names
            .filter(|name| name.ends_with(".md") && PAGES.iter().all(|(known, _)| known != name))
            .collect();
        assert!(missing.is_empty(), "add {missing:?} to PAGES");
    }
}
