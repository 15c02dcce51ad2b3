//! Samples files: a row an interval, and a `KIND:NAME` column for each measurement.

use super::Problem;
use super::sheet::{Row, Sheet, quantile};
use crate::window::{ClassSample, Name, ResourceSample, Sample};
use crate::words::{closest, printable};

/// Timing noise takes a busy share a little past 1. Beyond this it is a percentage or a number of cores.
const MOST_UTILIZATION: f64 = 1.5;
const NEARBY_STEPS: usize = 15;

/// The samples of one file, in time order.
#[derive(Debug, Clone, PartialEq)]
pub struct Recording {
    pub samples: Vec<Sample>,
    /// The usual time between samples, in seconds.
    pub interval: f64,
    /// The resources whose servers the file counts. The others are given one.
    pub counted: Vec<Name>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Throughput,
    Latency,
    Arrivals,
    InFlight,
    Population,
    Utilization,
    Servers,
    Operations,
}

const KINDS: [(&str, Kind); 9] = [
    ("throughput", Kind::Throughput),
    ("latency", Kind::Latency),
    ("arrivals", Kind::Arrivals),
    ("in_flight", Kind::InFlight),
    ("population", Kind::Population),
    ("utilization", Kind::Utilization),
    ("utilisation", Kind::Utilization),
    ("servers", Kind::Servers),
    ("operations", Kind::Operations),
];

/// Where each column's values go.
struct Layout {
    classes: Vec<Name>,
    resources: Vec<Name>,
    columns: Vec<Column>,
}

struct Column {
    index: usize,
    kind: Kind,
    /// The position of its class or resource.
    owner: usize,
}

/// Reads the bytes of a samples file.
pub fn parse_samples(bytes: &[u8]) -> Result<Recording, Problem> {
    let mut sheet = Sheet::parse(bytes)?;
    let layout = Layout::of(&sheet.header).map_err(|cause| Problem::at(sheet.header_line, cause))?;
    sheet.require_distinct_times()?;
    let steps = sheet.steps();
    // Only nearby steps say what is usual, so that later rows change no earlier sample.
    let usual = |row: usize| {
        quantile(&steps[row.saturating_sub(NEARBY_STEPS)..row.max(NEARBY_STEPS).min(steps.len())], 0.5)
    };
    let interval = usual(0).ok_or_else(|| Problem::whole("one row does not tell how long an interval is"))?;
    let mut servers = vec![1.0; layout.resources.len()];
    let samples = sheet.rows.iter().zip(std::iter::once(&interval).chain(&steps)).enumerate().map(
        |(index, (row, &step))| {
            let duration = usual(index).filter(|usual| step > 1.75 * usual).unwrap_or(step);
            layout.sample(&sheet, row, duration, &mut servers)
        },
    );
    let states_servers = layout.columns.iter().filter(|column| column.kind == Kind::Servers);
    let counted = states_servers.map(|column| layout.resources[column.owner].clone()).collect();
    Ok(Recording { samples: samples.collect::<Result<_, _>>()?, interval, counted })
}

/// The kind and name in a heading; `None` for a column that is not a measurement.
fn parse_heading(heading: &str) -> Result<Option<(Kind, &str)>, String> {
    let Some((prefix, name)) = heading.split_once(':') else { return Ok(None) };
    match KINDS.iter().find(|(word, _)| prefix.trim().eq_ignore_ascii_case(word)) {
        Some(_) if name.trim().is_empty() => {
            Err(format!("the column `{}` needs a name after its colon", printable(heading)))
        }
        Some(&(_, kind)) => Ok(Some((kind, name.trim()))),
        None => match closest(prefix, KINDS.map(|(word, _)| word)) {
            Some(word) => Err(format!(
                "unknown column `{}`. Did you mean `{word}:{}`?",
                printable(heading),
                printable(name)
            )),
            None => Ok(None),
        },
    }
}

impl Layout {
    fn of(header: &[String]) -> Result<Self, String> {
        let mut headings = Vec::new();
        for (index, heading) in header.iter().enumerate() {
            match parse_heading(heading)? {
                Some((kind, name)) => headings.push((index, kind, name, heading)),
                None if heading.contains(':') => {
                    tracing::warn!("ignoring the column `{}`", printable(heading))
                }
                None => {}
            }
        }
        let names =
            |of: Kind| headings.iter().filter(|h| h.1 == of).map(|h| Name::from(h.2)).collect::<Vec<_>>();
        let (mut classes, mut resources) = (names(Kind::Throughput), names(Kind::Utilization));
        if classes.is_empty() {
            return Err("there is no `throughput:CLASS` column, with a class's requests a second".into());
        }
        if resources.is_empty() {
            return Err(
                "there is no `utilization:RESOURCE` column, with a resource's busy share from 0 to 1".into(),
            );
        }
        // The order of the columns must not change a result.
        classes.sort();
        resources.sort();
        let mut columns: Vec<Column> = Vec::new();
        for (index, kind, name, heading) in headings {
            let (owners, needed) = match kind {
                Kind::Utilization | Kind::Servers | Kind::Operations => (&resources, "utilization"),
                _ => (&classes, "throughput"),
            };
            let exact = owners.iter().position(|owner| **owner == *name);
            let Some(owner) =
                exact.or_else(|| owners.iter().position(|owner| owner.eq_ignore_ascii_case(name)))
            else {
                return Err(format!(
                    "the column `{}` has no `{needed}:{}` beside it",
                    printable(heading),
                    printable(name)
                ));
            };
            if columns.iter().any(|column| (column.kind, column.owner) == (kind, owner)) {
                return Err(format!("the column `{}` appears twice", printable(heading)));
            }
            columns.push(Column { index, kind, owner });
        }
        Ok(Self { classes, resources, columns })
    }

    /// `servers` holds each resource's latest count, which stands where a cell is empty.
    fn sample(
        &self,
        sheet: &Sheet,
        row: &Row,
        duration: f64,
        servers: &mut [f64],
    ) -> Result<Sample, Problem> {
        let class = |name: &Name| ClassSample { name: name.clone(), ..ClassSample::default() };
        let resource = |name: &Name| ResourceSample { name: name.clone(), ..ResourceSample::default() };
        let mut classes: Vec<_> = self.classes.iter().map(class).collect();
        let mut resources: Vec<_> = self.resources.iter().map(resource).collect();
        for &Column { index, kind, owner } in &self.columns {
            let value = sheet.number(row, index)?;
            match kind {
                Kind::Throughput => classes[owner].throughput = value,
                Kind::Latency => classes[owner].latency = value,
                Kind::Arrivals => classes[owner].arrivals = value,
                Kind::InFlight => classes[owner].in_flight = value,
                Kind::Population => classes[owner].population = value,
                Kind::Utilization if value.is_some_and(|share| share > MOST_UTILIZATION) => {
                    let cause = "is not a busy share from 0 to 1. Divide percentages by 100, and busy cores by the \
                                 number of cores";
                    return Err(sheet.problem(row, index, cause));
                }
                Kind::Utilization => resources[owner].utilization = value,
                Kind::Servers if value == Some(0.0) => {
                    return Err(sheet.problem(row, index, "must be more than 0"));
                }
                Kind::Servers => servers[owner] = value.unwrap_or(servers[owner]),
                Kind::Operations => resources[owner].operations = value,
            }
        }
        for (resource, &count) in resources.iter_mut().zip(&*servers) {
            resource.servers = count;
        }
        let any_known = classes.iter().any(|class| class.throughput.is_some());
        Ok(Sample {
            time: row.time,
            duration,
            classes: any_known.then_some(classes),
            resources,
            scrape: None,
        })
    }
}
