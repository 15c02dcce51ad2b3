//! Samples from files: a row an interval, and a `KIND:NAME` column for each measurement.

use std::collections::BTreeMap;

use super::meaning::{ColumnFlag, EVERY_RESOURCE, Kind, Role};
use super::problem::Problem;
use super::replicas::{Members, Roll, count_replicas};
use super::series::{Found, Series};
use super::sheet::{Sheet, decode};
use super::{join, plausibility};
use crate::telemetry::assembler::requests_in_progress;
use crate::window::{ClassSample, Name, ResourceKind, ResourceSample, Sample, Unserved};
use crate::words::{printable, some_of};

/// The samples of some files, in time order.
#[derive(Debug, Clone, PartialEq)]
pub struct Recording {
    pub samples: Vec<Sample>,
    /// The usual time between samples, in seconds.
    pub interval: f64,
    /// The resources whose servers or slots the files count. The others are given one server.
    pub counted: Vec<Name>,
    /// What was left out, or read otherwise than its heading says.
    pub warnings: Vec<String>,
}

/// What the command line says about the files.
#[derive(Debug, Default)]
pub struct Hints {
    pub columns: Vec<ColumnFlag>,
    /// Pools by name, with their slots. A column of slots goes before it.
    pub slots: Vec<(String, f64)>,
}

/// The series of each class or resource, by its name. The order of the columns must not change a result.
type Owners<'a> = BTreeMap<Name, BTreeMap<Kind, &'a Series>>;

/// Reads files, each given by its name and its bytes.
pub fn join_files(files: &[(String, Vec<u8>)], hints: &Hints) -> Result<Recording, Problem> {
    let (mut found, roll) = read(files, hints)?;
    let mut all = std::mem::take(&mut found.series);
    let counts = all.iter().filter(|series| matches!(series.kind, Kind::Servers | Kind::Slots));
    let counted = counts.map(|series| series.name.as_str().into()).collect();
    let grid = join::align(&mut all)?;
    add_pools(&mut all, hints);
    let mut warnings = [std::mem::take(&mut found.warnings), plausibility::review(&mut all)].concat();
    if let Some(problem) = all.iter().find_map(|series| series.excess.clone()) {
        return Err(problem);
    }
    if !found.unnamed.is_empty() {
        let headings = some_of(found.unnamed.iter().map(|column| &column.heading));
        warnings.push(format!(
            "columns of numbers are left out, since their headings do not say what they hold: {headings}. \
             Use --column 'HEADER=throughput:CLASS', or --column 'HEADER=ignore'"
        ));
    }
    all.iter_mut()
        .filter(|series| matches!(series.kind, Kind::Servers | Kind::Slots | Kind::Replicas))
        .for_each(carry_forward);
    let of_all = all.iter().position(|series| series.kind == Kind::Replicas && series.name == EVERY_RESOURCE);
    let of_all = of_all.map(|index| all.remove(index));
    let classes = owners(&all, true, &[Kind::Throughput], &found)?;
    let resources = owners(&all, false, &[Kind::Utilization, Kind::Slots], &found)?;
    resources.values().try_for_each(|resource| check_pool(resource, &classes, &warnings))?;
    warnings.extend(of_all.as_ref().and_then(|_| doubt_shared_count(&resources)));
    let samples = grid.iter().enumerate().map(|(row, &(time, duration))| {
        let classes: Vec<_> = classes.iter().map(|(name, columns)| class(name, columns, row)).collect();
        let count = of_all.as_ref().and_then(|series| series.points.get(row)?.1);
        let resources = resources.iter().map(|(name, columns)| {
            let mut resource = resource(name, columns, row, &classes);
            match (columns.contains_key(&Kind::Replicas), value(columns, Kind::Replicas, row), count) {
                (true, Some(count), _) | (false, _, Some(count)) => count_replicas(&mut resource, count),
                (false, _, None) if of_all.is_none() => {}
                // A mean over an unknown number of replicas says nothing of their work.
                _ => resource.utilization = None,
            }
            resource
        });
        let resources = resources.collect();
        let classes = classes.iter().any(|class| class.throughput.is_some()).then_some(classes);
        let mut sample = Sample { time, duration, classes, resources, ..Sample::default() };
        roll.attach(&mut sample, count);
        sample
    });
    Ok(Recording {
        samples: samples.collect(),
        interval: grid.first().map_or(0.0, |row| row.1),
        counted,
        warnings,
    })
}

/// The series of all files, with the replicas' totals among them.
fn read(files: &[(String, Vec<u8>)], hints: &Hints) -> Result<(Found, Roll), Problem> {
    let of_time = hints.columns.iter().filter(|flag| flag.role == Role::Time);
    let time_headings: Vec<&str> = of_time.map(|flag| flag.header.as_str()).collect();
    let (mut found, mut members, mut header_line) = (Found::default(), Members::default(), 1);
    for (file, bytes) in files {
        let mut read = || {
            for sheet in Sheet::parse(&decode(bytes)?, &time_headings)? {
                header_line = sheet.header_line;
                members.read(sheet, file, &hints.columns, &mut found)?;
            }
            Ok(())
        };
        read().map_err(|problem: Problem| problem.in_file(file))?;
    }
    let roll = Roll::of(members, &mut found.warnings)?;
    for total in roll.totals() {
        if !found.series.iter().any(|own| (own.kind, &own.name) == (total.kind, &total.name)) {
            found.series.push(total);
        }
    }
    let names = files.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", ");
    if let Some(cause) = found.unused_flag(&hints.columns).or_else(|| what_is_missing(&found, hints)) {
        let problem = if files.len() == 1 { Problem::at(header_line, cause) } else { Problem::whole(cause) };
        return Err(problem.in_file(&names));
    }
    Ok((found, roll))
}

/// One count of replicas for several CPUs or disks is wrong if one of them is shared.
fn doubt_shared_count(resources: &Owners<'_>) -> Option<String> {
    let plain = resources.iter().filter(|(_, columns)| {
        kind_of(columns) == ResourceKind::Plain && !columns.contains_key(&Kind::Replicas)
    });
    let names: Vec<&Name> = plain.map(|(name, _)| name).collect();
    (names.len() > 1).then(|| {
        format!(
            "`replicas` counts those of {} alike. If they differ, give each a column `replicas:RESOURCE`",
            some_of(names)
        )
    })
}

fn what_is_missing(found: &Found, hints: &Hints) -> Option<String> {
    let has = |kind| found.series.iter().any(|series| series.kind == kind);
    if !has(Kind::Throughput) {
        let advice = found.advice(Kind::Throughput);
        Some(format!("there is no `throughput:CLASS` column, with a class's requests a second{advice}"))
    } else if !has(Kind::Utilization) && !has(Kind::Slots) && hints.slots.is_empty() {
        Some(format!(
            "there is no `utilization:RESOURCE` column, with a resource's busy share from 0 to 1, and no pool, such \
             as --slots threads=8{}",
            found.advice(Kind::Utilization)
        ))
    } else {
        None
    }
}

/// Gives each pool of the command line a series of slots.
fn add_pools(all: &mut Vec<Series>, hints: &Hints) {
    for (name, slots) in &hints.slots {
        let is_counted = all.iter().any(|series| series.kind == Kind::Slots && series.name == *name);
        if let Some(like) = all.first().filter(|_| !is_counted) {
            let points = like.points.iter().map(|point| (point.0, Some(*slots))).collect();
            all.push(Series { kind: Kind::Slots, name: name.clone(), points, excess: None, ..like.clone() });
        }
    }
}

/// A count stands until the next.
fn carry_forward(series: &mut Series) {
    let mut last = None;
    for point in &mut series.points {
        last = point.1.or(last);
        point.1 = last;
    }
}

/// Sorts the series of classes, or else of resources, by their owner. An owner needs a series of a `defining` kind.
fn owners<'a>(
    all: &'a [Series],
    of_class: bool,
    defining: &[Kind],
    found: &Found,
) -> Result<Owners<'a>, Problem> {
    let named = all.iter().filter(|series| defining.contains(&series.kind));
    let mut owners: Owners<'a> = named.map(|series| (series.name.as_str().into(), BTreeMap::new())).collect();
    for series in all.iter().filter(|series| series.kind.is_of_class() == of_class) {
        let alike = || owners.keys().find(|name| name.eq_ignore_ascii_case(&series.name));
        let name = owners.keys().find(|name| ***name == series.name).or_else(alike).cloned();
        let needed =
            if matches!(series.kind, Kind::InUse | Kind::Waiting) { Kind::Slots } else { defining[0] };
        let Some(owner) = name.and_then(|name| owners.get_mut(&name)) else {
            let (heading, advice) = (series.heading(), found.advice(needed));
            let name = printable(&series.name);
            return Err(series.problem(format!(
                "the column {heading} has no `{}:{name}` beside it{advice}",
                needed.word()
            )));
        };
        if owner.insert(series.kind, series).is_some() {
            return Err(series.problem(format!("the column {} appears twice", series.heading())));
        }
    }
    Ok(owners)
}

fn kind_of(resource: &BTreeMap<Kind, &Series>) -> ResourceKind {
    let has = |kind| resource.contains_key(&kind);
    match has(Kind::Slots) {
        true if has(Kind::InUse) || has(Kind::Utilization) => ResourceKind::MeasuredPool,
        true => ResourceKind::RequestPool,
        false => ResourceKind::Plain,
    }
}

fn check_pool(
    resource: &BTreeMap<Kind, &Series>,
    classes: &Owners<'_>,
    warnings: &[String],
) -> Result<(), Problem> {
    let Some(slots) = resource.get(&Kind::Slots) else { return Ok(()) };
    let name = printable(&slots.name);
    if resource.contains_key(&Kind::Servers) {
        return Err(slots.problem(format!("`{name}` has both slots and servers. A pool has only slots")));
    }
    let untimed: Vec<&Name> = classes
        .iter()
        .filter(|(_, class)| !class.contains_key(&Kind::Latency))
        .map(|(name, _)| name)
        .collect();
    if kind_of(resource) == ResourceKind::RequestPool && !untimed.is_empty() {
        let also: String = warnings.iter().map(|warning| format!("\nNote that {warning}")).collect();
        return Err(slots.problem(format!(
            "the use of the pool `{name}` follows from the response times, and there is no `latency:CLASS` column for \
             {}. Add those, or `in_use:{name}`{also}",
            some_of(untimed)
        )));
    }
    Ok(())
}

fn value(columns: &BTreeMap<Kind, &Series>, kind: Kind, row: usize) -> Option<f64> {
    columns.get(&kind)?.points.get(row)?.1
}

fn class(name: &Name, columns: &BTreeMap<Kind, &Series>, row: usize) -> ClassSample {
    let value = |kind| value(columns, kind, row);
    ClassSample {
        name: name.clone(),
        throughput: value(Kind::Throughput),
        arrivals: value(Kind::Arrivals),
        in_flight: value(Kind::InFlight),
        population: value(Kind::Population),
        latency: value(Kind::Latency),
        failed: Unserved { rate: value(Kind::Failed).unwrap_or(0.0), latency: value(Kind::FailedLatency) },
        refused: Unserved { rate: value(Kind::Refused).unwrap_or(0.0), latency: value(Kind::RefusedLatency) },
        ..ClassSample::default()
    }
}

fn resource(
    name: &Name,
    columns: &BTreeMap<Kind, &Series>,
    row: usize,
    classes: &[ClassSample],
) -> ResourceSample {
    let (value, kind) = (|kind| value(columns, kind, row), kind_of(columns));
    // No slots means no limit.
    let slots = value(Kind::Slots).filter(|slots| *slots > 0.0);
    let utilization = match kind {
        ResourceKind::RequestPool => slots.and_then(|slots| Some(requests_in_progress(classes)? / slots)),
        ResourceKind::MeasuredPool => {
            slots.and_then(|slots| value(Kind::InUse).map(|n| n / slots).or(value(Kind::Utilization)))
        }
        _ => value(Kind::Utilization),
    };
    ResourceSample {
        name: name.clone(),
        utilization,
        servers: slots.or(value(Kind::Servers)).unwrap_or(1.0),
        operations: value(Kind::Operations),
        kind,
        waiting: value(Kind::Waiting),
        steal: value(Kind::Steal),
        ..ResourceSample::default()
    }
}
