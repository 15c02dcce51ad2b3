//! What a column holds, from its heading or from `--column`.

use super::cells::{Dimension, Unit};
use crate::words::{closest, printable};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Throughput,
    Latency,
    Failed,
    FailedLatency,
    Refused,
    RefusedLatency,
    Arrivals,
    InFlight,
    Population,
    Utilization,
    Servers,
    Operations,
    Slots,
    InUse,
    Waiting,
    Steal,
    Replicas,
}

/// Stands for the resource of a count of replicas that names none.
pub const EVERY_RESOURCE: &str = "*";

/// What a column of text says of its row.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tag {
    Replica,
    State,
    Release,
    Zone,
}

/// The headings of each, the usual one first.
const TAGS: [(Tag, &[&str]); 4] = [
    (Tag::Replica, &["replica", "pod", "instance"]),
    (Tag::State, &["state"]),
    (Tag::Release, &["release", "version"]),
    (Tag::Zone, &["zone"]),
];

impl Tag {
    /// Also says whether that is its usual heading.
    pub fn of_heading(heading: &str) -> Option<(Self, bool)> {
        TAGS.iter().find_map(|(tag, words)| {
            Some((*tag, words.iter().position(|word| heading.eq_ignore_ascii_case(word))? == 0))
        })
    }
}

const KINDS: [(&str, Kind); 18] = [
    ("throughput", Kind::Throughput),
    ("latency", Kind::Latency),
    ("failed", Kind::Failed),
    ("failed_latency", Kind::FailedLatency),
    ("refused", Kind::Refused),
    ("refused_latency", Kind::RefusedLatency),
    ("arrivals", Kind::Arrivals),
    ("in_flight", Kind::InFlight),
    ("population", Kind::Population),
    ("utilization", Kind::Utilization),
    ("utilisation", Kind::Utilization),
    ("servers", Kind::Servers),
    ("operations", Kind::Operations),
    ("slots", Kind::Slots),
    ("in_use", Kind::InUse),
    ("waiting", Kind::Waiting),
    ("steal", Kind::Steal),
    ("replicas", Kind::Replicas),
];

impl Kind {
    pub fn word(self) -> &'static str {
        KINDS.iter().find(|(_, kind)| *kind == self).map_or("", |(word, _)| word)
    }

    pub fn is_of_class(self) -> bool {
        self <= Self::Population
    }

    pub fn dimension(self) -> Dimension {
        match self {
            Self::Throughput | Self::Failed | Self::Refused | Self::Arrivals | Self::Operations => {
                Dimension::Rate
            }
            Self::Latency | Self::FailedLatency | Self::RefusedLatency => Dimension::Time,
            Self::Utilization | Self::Steal => Dimension::Share,
            _ => Dimension::Count,
        }
    }

    /// The kind in `latency`, `latency (ms)` or `latency_ms`, with the unit.
    pub fn parse(text: &str) -> Option<(Self, Option<Unit>)> {
        KINDS.iter().find_map(|&(word, kind)| {
            let (_, rest) = text
                .trim()
                .split_at_checked(word.len())
                .filter(|(start, _)| start.eq_ignore_ascii_case(word))?;
            let unit = rest.trim_matches([' ', '_', '(', ')', '[', ']']);
            Some((kind, if rest.is_empty() { None } else { Some(kind.unit(unit)?) }))
        })
    }

    fn unit(self, text: &str) -> Option<Unit> {
        Unit::parse(text).filter(|unit| unit.dimension == self.dimension())
    }

    /// A name without a unit of this kind in brackets at its end, and that unit.
    pub fn split_unit(self, name: &str) -> (&str, Option<Unit>) {
        let name = name.trim();
        let bracketed = name.strip_suffix([')', ']']).and_then(|rest| rest.rsplit_once(['(', '[']));
        match bracketed.and_then(|(rest, unit)| Some((rest.trim_end(), self.unit(unit)?))) {
            Some((rest, unit)) => (rest, Some(unit)),
            None => (name, None),
        }
    }
}

/// One measurement of one class or resource.
#[derive(Debug, Clone, PartialEq)]
pub struct Meaning {
    pub kind: Kind,
    /// Empty in a flag that leaves the name to the column's heading.
    pub name: String,
    pub unit: Option<Unit>,
}

impl Meaning {
    /// From `KIND:NAME` or a bare `KIND`, either with a unit.
    fn parse(text: &str) -> Option<Self> {
        let (prefix, name) = text.split_once(':').unwrap_or((text, ""));
        let (kind, first) = Kind::parse(prefix)?;
        let (name, last) = kind.split_unit(name);
        let name = if kind == Kind::Replicas && name.is_empty() { EVERY_RESOURCE } else { name };
        Some(Self { kind, name: name.into(), unit: first.or(last) })
    }

    /// `None` for a heading that does not say what it holds.
    pub fn of_heading(heading: &str) -> Result<Option<Self>, String> {
        let Some((prefix, name)) = heading.split_once(':') else {
            return Ok(Self::parse(heading).filter(|meaning| meaning.kind == Kind::Replicas));
        };
        match (Self::parse(heading), closest(prefix, KINDS.map(|(word, _)| word))) {
            (Some(meaning), _) if meaning.name.is_empty() => {
                Err(format!("the column `{}` needs a name after its colon", printable(heading)))
            }
            (None, Some(word)) => Err(format!(
                "unknown column `{}`. Did you mean `{word}:{}`?",
                printable(heading),
                printable(name)
            )),
            (meaning, _) => Ok(meaning),
        }
    }
}

/// `--column HEADER=MEANING`. Both sides may hold an `=`.
#[derive(Debug, Clone, PartialEq)]
pub struct ColumnFlag {
    /// A heading, `FILE:HEADING`, or a file for all of its columns.
    pub header: String,
    pub role: Role,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Role {
    Time,
    Ignore,
    Holds(Meaning),
    Names(Tag),
}

impl std::str::FromStr for ColumnFlag {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let flag = text.rmatch_indices('=').find_map(|(at, _)| {
            let role = match text[at + 1..].trim() {
                "time" => Role::Time,
                "ignore" => Role::Ignore,
                word => match Tag::of_heading(word) {
                    Some((tag, true)) => Role::Names(tag),
                    _ => Role::Holds(Meaning::parse(word)?),
                },
            };
            Some(Self { header: text[..at].trim().into(), role })
        });
        flag.ok_or_else(|| {
            let kinds = KINDS.map(|(word, _)| word).join(", ").replace("utilisation, ", "");
            format!("write HEADER=KIND:NAME, such as '/browse=throughput:/browse'. KIND is one of {kinds}; or write `time`, `replica`, `state`, `release`, `zone` or `ignore`")
        })
    }
}
