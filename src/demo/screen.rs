//! The demo's output: on a terminal, events above a live panel; in a pipe, events among rows of figures.

use std::io;

use console::{Style, Term, truncate_str};

use super::narrator::{Event, Tone};
use super::snapshot::{ClassView, Snapshot};
use super::story::{self, CLASSES, END, GROWTH_STARTS, HEAVY};
use crate::report::table::Table;
use crate::words::{percent, printable, rate, seconds, span};

const MOST_COLUMNS: usize = 100;
/// The cells of a bar that stand for 100%, and those beyond.
const BAR_FULL: usize = 25;
const BAR_OVER: usize = 5;
/// In a pipe, a row is written this often, in seconds.
const ROW_EVERY: f64 = 5.0;
const ROW_HEADINGS: [&str; 8] = [
    "heavy rate",
    "light cost",
    "heavy cost",
    "light limit",
    "heavy limit",
    "one average",
    "loadline",
    "p95",
];

pub struct Screen {
    term: Term,
    live: bool,
    /// The height of the panel that is showing.
    panel_lines: usize,
    next_row: f64,
    latencies: Vec<f64>,
}

impl Screen {
    pub fn new() -> Self {
        let term = Term::buffered_stdout();
        let live = term.is_term() && std::env::var_os("TERM").is_none_or(|name| name != "dumb");
        Self { term, live, panel_lines: 0, next_row: 0.0, latencies: Vec::new() }
    }

    /// Writes a paragraph and an empty line.
    pub fn paragraph(&mut self, text: &str) -> io::Result<()> {
        self.wrapped("", text, &Style::new())?;
        self.line("")
    }

    /// Writes one line as it is, below all that came before.
    pub fn line(&mut self, text: &str) -> io::Result<()> {
        self.panel_lines = 0;
        self.term.write_line(text)?;
        self.term.flush()
    }

    /// Writes an empty line and the closing remarks.
    pub fn conclude(&mut self, events: &[Event]) -> io::Result<()> {
        self.line("")?;
        events.iter().try_for_each(|event| self.wrapped("", &event.text, &style(event.tone)))?;
        self.term.flush()
    }

    /// Shows what has happened, and how things stand.
    pub fn update(&mut self, now: &Snapshot, events: &[Event]) -> io::Result<()> {
        self.latencies.extend(now.latency.or(self.latencies.last().copied()));
        if self.live {
            self.term.move_cursor_up(self.panel_lines)?;
            self.term.clear_to_end_of_screen()?;
        } else if self.next_row == 0.0 {
            self.term.write_line(&row("time", ROW_HEADINGS.map(String::from)))?;
            self.next_row = ROW_EVERY;
        }
        for event in events {
            self.wrapped(&format!("{}  ", clock(now.time)), &event.text, &style(event.tone))?;
        }
        if self.live {
            let panel = self.panel(now);
            // A line that wrapped, or scrolled out of sight, could not be drawn over.
            let shown =
                &panel[panel.len().saturating_sub(usize::from(self.term.size().0).saturating_sub(1))..];
            shown.iter().try_for_each(|line| self.term.write_line(&truncate_str(line, self.width(), "")))?;
            self.panel_lines = shown.len();
        } else if now.time >= self.next_row {
            self.next_row = now.time - now.time % ROW_EVERY + ROW_EVERY;
            self.term.write_line(&row(&clock(now.time), figures(now)))?;
        }
        self.term.flush()
    }

    fn width(&self) -> usize {
        if self.live {
            usize::from(self.term.size().1).saturating_sub(1).clamp(20, MOST_COLUMNS)
        } else {
            MOST_COLUMNS
        }
    }

    fn wrapped(&self, prefix: &str, text: &str, style: &Style) -> io::Result<()> {
        let mut lines: Vec<String> = Vec::new();
        for word in printable(text).split(' ') {
            match lines.last_mut() {
                Some(line) if prefix.len() + line.chars().count() + word.chars().count() < self.width() => {
                    line.extend([" ", word]);
                }
                _ => lines.push(word.into()),
            }
        }
        lines.iter().enumerate().try_for_each(|(index, line)| {
            let start = Style::new().dim().apply_to(if index == 0 { prefix } else { "" });
            self.term.write_line(&format!("{start:width$}{}", style.apply_to(line), width = prefix.len()))
        })
    }

    fn panel(&self, now: &Snapshot) -> Vec<String> {
        let phase = match now.time {
            time if time < GROWTH_STARTS => "steady traffic",
            time if time < story::overload_time() => "heavy traffic grows",
            _ => "overload",
        };
        let title = format!("── {} of {}, {phase} ", clock(now.time), clock(END));
        let mut table = Table::new(["class", "traffic", "learned cost", "95% range", "limit"]);
        for (class, view) in CLASSES.iter().zip(now.classes) {
            let range = view.demand_range.map(|(low, high)| format!("{} to {}", seconds(low), seconds(high)));
            let cost = view.demand.map_or("learning".into(), seconds);
            table.row([
                class.name.into(),
                or_dash(view.rate, rate),
                cost,
                range.unwrap_or("-".into()),
                or_dash(view.limit, rate),
            ]);
        }
        let warned = now.alerts.iter().any(|alert| alert.name == "saturation_predicted");
        let (tone, outlook) = match (now.load, now.time_to_saturation) {
            (None, _) => (Tone::Plain, "learning".into()),
            (Some(load), _) if load >= 1.0 => (Tone::Bad, "saturated".into()),
            (_, Some(time)) if warned => {
                (Tone::Warning, format!("saturates in {}", span(time.round().max(1.0))))
            }
            _ => (Tone::Good, String::new()),
        };
        let mut lines = vec![
            String::new(),
            Style::new().dim().apply_to(format!("{title:─<0$}", self.width().min(78))).to_string(),
        ];
        lines.extend(table.to_string().lines().map(String::from));
        lines.extend([
            String::new(),
            format!("load by one average  {}", bar(Some(story::single_class_load(now.time)))),
            format!("load by loadline     {}", style(tone).apply_to(format!("{}  {outlook}", bar(now.load)))),
            format!(
                "measured p95         {} {:>6}",
                sparkline(&self.latencies),
                or_dash(now.latency, seconds)
            ),
        ]);
        let whose = now.limit.relays().first().map_or("CPU".into(), |entry| format!("{}'s CPU", entry.name));
        lines.extend(now.cpu.map(|cpu| format!("{whose:21}{}", bar(Some(cpu)))));
        lines
    }
}

fn style(tone: Tone) -> Style {
    match tone {
        Tone::Plain => Style::new(),
        Tone::Good => Style::new().green(),
        Tone::Warning => Style::new().yellow().bold(),
        Tone::Bad => Style::new().red().bold(),
    }
}

fn clock(time: f64) -> String {
    format!("{}:{:02}", time as u64 / 60, time as u64 % 60)
}

fn or_dash(value: Option<f64>, words: fn(f64) -> String) -> String {
    value.map_or("-".into(), words)
}

fn figures(now: &Snapshot) -> [String; ROW_HEADINGS.len()] {
    let [light, heavy]: [ClassView; 2] = now.classes;
    [
        or_dash(now.classes[HEAVY].rate, rate),
        or_dash(light.demand, seconds),
        or_dash(heavy.demand, seconds),
        or_dash(light.limit, rate),
        or_dash(heavy.limit, rate),
        percent(story::single_class_load(now.time)),
        or_dash(now.load, percent),
        or_dash(now.latency, seconds),
    ]
}

fn row(time: &str, cells: [String; ROW_HEADINGS.len()]) -> String {
    let padded =
        cells.iter().zip(ROW_HEADINGS).map(|(cell, heading)| format!("  {cell:>0$}", heading.len().max(7)));
    format!("{time}{}", padded.collect::<String>())
}

/// A load as a bar with a mark at 100%.
fn bar(load: Option<f64>) -> String {
    let filled = (load.unwrap_or(0.0) * BAR_FULL as f64).round() as usize;
    let (within, beyond) =
        ("█".repeat(filled.min(BAR_FULL)), "█".repeat(filled.saturating_sub(BAR_FULL).min(BAR_OVER)));
    format!("{within:·<BAR_FULL$}│{beyond:BAR_OVER$} {:>6}", or_dash(load, percent))
}

/// The whole run's latencies so far, one a second, on a logarithmic scale from 30 ms to 4 s.
fn sparkline(latencies: &[f64]) -> String {
    const LEVELS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let cells = BAR_FULL + 1 + BAR_OVER;
    let level = |chunk: &[f64]| {
        let doublings = chunk.iter().map(|latency| (latency / 0.03).log2()).sum::<f64>() / chunk.len() as f64;
        LEVELS[(doublings as usize).min(LEVELS.len() - 1)]
    };
    format!(
        "{:cells$}",
        latencies.chunks((END as usize).div_ceil(cells)).map(level).take(cells).collect::<String>()
    )
}
