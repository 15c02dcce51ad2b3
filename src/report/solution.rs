//! A solved model as tables for a terminal, or as CSV.

use super::table::Table;
use crate::queueing::{ClassResult, MmppFigures, MmppResult, Percentile, Solution};
use crate::words::{self, printable};

/// Stands for a figure that does not exist.
const NONE: &str = "-";

pub fn time(value: Option<f64>) -> String {
    value.map_or(NONE.into(), words::seconds)
}

fn number(value: Option<f64>) -> String {
    value.map_or(NONE.into(), words::number)
}

fn headings(percentiles: &[Percentile]) -> impl Iterator<Item = String> + '_ {
    percentiles.iter().map(|percentile| words::percentile(percentile.quantile))
}

/// Every index of a solution, the verdict first.
pub fn table(solution: &Solution) -> String {
    let sections = [
        Some(verdict(solution)),
        Some(classes(solution)),
        Some(stations(solution)),
        pairs(solution),
        capacities(solution),
        bounds(solution),
        region(solution),
        slos(solution),
        solution.mmpp.as_ref().map(bursts),
        Some(method(solution)),
    ];
    sections.into_iter().flatten().collect::<Vec<_>>().join("\n")
}

fn verdict(solution: &Solution) -> String {
    let bottleneck =
        solution.stations.iter().find(|station| Some(&station.name) == solution.bottleneck.as_ref());
    let Some(station) = bottleneck else { return "Stable: no station queues.\n".into() };
    let (name, load) = (printable(&station.name), words::percent(station.utilization));
    if solution.stable {
        format!("Stable. The bottleneck is {name}, {load} busy.\n")
    } else {
        format!(
            "Unstable: {name} is offered {load} of what it can serve, so its queue grows without bound.\n"
        )
    }
}

fn method(solution: &Solution) -> String {
    let exactness = match (solution.exact, solution.percentiles_exact) {
        (true, true) => "Means and percentiles are exact.",
        (true, false) => "Means are exact; percentiles are approximate.",
        (false, _) => "Figures are approximate.",
    };
    let notes = solution.notes.iter().map(|note| format!("{}\n", printable(note)));
    format!("Method: {}. {exactness}\n{}", solution.method, notes.collect::<String>())
}

fn classes(solution: &Solution) -> String {
    let system = &solution.system;
    let fixed = ["class", "req/s", "in system", "mean"].map(String::from);
    let mut table = Table::new(fixed.into_iter().chain(headings(&system.percentiles)));
    let mut row = |name: &str, throughput, queue_length, times: Vec<String>| {
        table.row([name.into(), words::number(throughput), number(queue_length)].into_iter().chain(times));
    };
    let times = |mean, percentiles: &[Percentile]| {
        [mean].into_iter().chain(percentiles.iter().map(|p| p.value)).collect::<Vec<_>>()
    };
    for class in &solution.classes {
        let widths = class.confidence.as_ref().map(|widths| times(widths.response_time, &widths.percentiles));
        let cell = |(index, value): (usize, Option<f64>)| match value
            .zip(widths.as_ref().and_then(|widths| widths[index]))
        {
            Some((value, width)) if value > 0.0 => {
                format!("{} ± {}", words::seconds(value), words::percent(width / value))
            }
            _ => time(value),
        };
        let cells = times(class.response_time, &class.percentiles).into_iter().enumerate().map(cell);
        row(&class.name, class.throughput, class.queue_length, cells.collect());
    }
    if solution.classes.len() > 1 {
        let cells = times(system.response_time, &system.percentiles).into_iter().map(time);
        row("(all)", system.throughput, system.queue_length, cells.collect());
    }
    table.to_string()
}

const INDICES: [&str; 6] = ["utilization", "queue length", "visits/s", "visits", "per visit", "per request"];

fn stations(solution: &Solution) -> String {
    let mut table = Table::new(["station"].into_iter().chain(INDICES));
    for station in &solution.stations {
        table.row([
            station.name.clone(),
            if station.queues { words::percent(station.utilization) } else { NONE.into() },
            number(station.queue_length),
            words::number(station.throughput),
            number(station.visits),
            time(station.response_time),
            time(station.residence_time),
        ]);
    }
    let note = "At a pool, the demand is the time that a slot is held. Queues and times are those of waiting for one.\n";
    table.to_string() + if solution.stations.iter().any(|station| station.pool) { note } else { "" }
}

/// Left out for one class, where it would repeat the stations.
fn pairs(solution: &Solution) -> Option<String> {
    let mut table = Table::new(["class", "station", "demand"].into_iter().chain(INDICES));
    for class in &solution.classes {
        for (pair, station) in
            class.stations.iter().zip(&solution.stations).filter(|(pair, _)| pair.visits > 0.0)
        {
            table.row([
                class.name.clone(),
                pair.station.clone(),
                words::seconds(pair.demand),
                if station.queues { words::percent(pair.utilization) } else { NONE.into() },
                number(pair.queue_length),
                words::number(pair.throughput),
                words::number(pair.visits),
                time(pair.response_time),
                time(pair.residence_time),
            ]);
        }
    }
    (solution.classes.len() > 1).then(|| table.to_string())
}

fn is_closed(class: &ClassResult) -> bool {
    class.bounds.min_throughput.is_some()
}

fn capacities(solution: &Solution) -> Option<String> {
    let open = solution.classes.iter().filter(|class| !is_closed(class));
    let mut rows: Vec<_> = open
        .map(|c| (c.name.as_str(), [Some(c.throughput), c.knee_rate, c.usable_rate, c.max_rate]))
        .collect();
    if rows.len() > 1 {
        let (system, now) = (&solution.system, rows.iter().map(|(_, rates)| rates[0]).sum());
        rows.push(("(the mix)", [now, system.knee_rate, system.usable_rate, system.max_rate]));
    }
    let shown: Vec<usize> =
        (0..4).filter(|&column| rows.iter().any(|(_, rates)| rates[column].is_some())).collect();
    let names = ["now", "knee", "within SLOs", "saturation"];
    let mut table =
        Table::new(["req/s if only this grows"].into_iter().chain(shown.iter().map(|&column| names[column])));
    for (name, rates) in &rows {
        table.row([(*name).into()].into_iter().chain(shown.iter().map(|&column| number(rates[column]))));
    }
    (shown.len() > 1).then(|| table.to_string())
}

fn bounds(solution: &Solution) -> Option<String> {
    let mut table = Table::new(["asymptotic bounds", "req/s", "mean", "users to saturate"]);
    for ClassResult { name, bounds, .. } in solution.classes.iter().filter(|class| is_closed(class)) {
        table.row([
            name.clone(),
            format!("{} to {}", number(bounds.min_throughput), number(bounds.max_throughput)),
            format!("{} to {}", time(bounds.min_response_time), time(bounds.max_response_time)),
            number(bounds.saturation_population),
        ]);
    }
    solution.classes.iter().any(is_closed).then(|| table.to_string())
}

fn region(solution: &Solution) -> Option<String> {
    let lines = solution.stability_region.iter().map(|face| {
        let terms = face.demands.iter().filter(|(_, demand)| *demand > 0.0);
        let terms: Vec<_> = terms
            .map(|(class, demand)| format!("{} × {}", words::number(*demand), printable(class)))
            .collect();
        format!("  {}: {} < {}\n", printable(&face.station), terms.join(" + "), words::number(face.capacity))
    });
    let several = solution.stability_region.iter().any(|face| face.demands.len() > 1);
    several.then(|| format!("Stable while, in req/s:\n{}", lines.collect::<String>()))
}

fn slos(solution: &Solution) -> Option<String> {
    let mut table = Table::new(["SLO of", "percentile", "threshold", "predicted", "late", "met"]);
    for slo in &solution.slos {
        table.row([
            slo.class.clone().unwrap_or_else(|| "(all)".into()),
            words::percentile(slo.percentile),
            words::seconds(slo.threshold),
            time(slo.latency),
            slo.exceeds.map_or(NONE.into(), words::percent),
            if slo.met { "yes" } else { "no" }.into(),
        ]);
    }
    (!solution.slos.is_empty()).then(|| table.to_string())
}

/// The MMPP/M/1 view, with each superposition's error against the exact value.
pub fn bursts(result: &MmppResult) -> String {
    let fixed = ["method", "queue length", "mean"].map(String::from);
    let mut table = Table::new(fixed.into_iter().chain(headings(&result.exact.percentiles)));
    let mut row = |name: &str, figures: &MmppFigures| {
        let values = [words::number(figures.queue_length), words::seconds(figures.response_time)];
        let values =
            values.into_iter().chain(figures.percentiles.iter().map(|percentile| time(percentile.value)));
        let errors = figures.error.iter().flat_map(|error| {
            [Some(error.queue_length), Some(error.response_time)]
                .into_iter()
                .chain(error.percentiles.iter().map(|p| p.value))
        });
        let cells = values.zip(errors.chain(std::iter::repeat(None))).map(|(value, error)| match error {
            Some(error) => {
                format!("{value} ({}{})", if error >= 5e-4 { "+" } else { "" }, words::percent(error))
            }
            None => value,
        });
        table.row([name.into()].into_iter().chain(cells));
    };
    row("exact", &result.exact);
    for (name, figures) in [
        ("unbiased", &result.unbiased),
        ("pessimistic", &result.pessimistic),
        ("optimistic", &result.optimistic),
    ] {
        figures.iter().for_each(|figures| row(name, figures));
    }
    let (station, rate) = (printable(&result.station), words::rate(result.service_rate));
    let absent = if result.unbiased.is_none() {
        "The superpositions do not apply: a burst state reaches the service rate.\n"
    } else {
        ""
    };
    format!("{station} as one exponential FCFS server of {rate} (MMPP/M/1):\n{table}{absent}")
}

/// One solution of a load curve, and the rate or population that it is for.
#[derive(Debug, Clone, serde::Serialize)]
pub struct Point {
    pub load: f64,
    pub solution: Solution,
}

/// A load curve with one row a point. `class` is the one whose latency is shown; `None` shows all requests.
pub fn curve_table(heading: &str, class: Option<usize>, points: &[Point]) -> String {
    let Some(first) = points.first() else { return String::new() };
    let queueing =
        |solution: &Solution| solution.stations.iter().filter(|s| s.queues).cloned().collect::<Vec<_>>();
    let stations = queueing(&first.solution).into_iter().map(|station| station.name);
    let slo = (!first.solution.slos.is_empty()).then(|| "SLOs".into());
    let latencies = ["mean".into()].into_iter().chain(headings(&first.solution.system.percentiles));
    let mut table = Table::new(
        [heading.into(), "all req/s".into()].into_iter().chain(stations).chain(latencies).chain(slo),
    );
    for Point { load, solution } in points {
        let system = &solution.system;
        let (mean, percentiles) = class
            .and_then(|class| solution.classes.get(class))
            .map_or((system.response_time, &system.percentiles), |class| {
                (class.response_time, &class.percentiles)
            });
        let loads = queueing(solution).into_iter().map(|station| words::percent(station.utilization));
        let times = [mean].into_iter().chain(percentiles.iter().map(|percentile| percentile.value)).map(time);
        let met = solution.slos.iter().map(|slo| slo.met).reduce(|all, met| all && met);
        let met = met.map(|met| if met { "met" } else { "missed" }.into());
        let load = ((load * 1e9).round() / 1e9) as f32;
        table.row(
            [load.to_string(), words::number(system.throughput)]
                .into_iter()
                .chain(loads)
                .chain(times)
                .chain(met),
        );
    }
    let whose = class
        .and_then(|class| first.solution.classes.get(class))
        .map_or("all requests".into(), |c| printable(&c.name));
    format!("{table}\nStations show utilization. Times are those of {whose}; `{NONE}` is unstable or idle.\n")
}

/// One row a solution, in seconds and requests a second. An empty cell does not exist.
///
/// Every heading begins with a word of ours, so that no name can act as a spreadsheet formula.
pub fn csv<'a>(rows: impl IntoIterator<Item = (Option<f64>, &'a Solution)>) -> Result<String, csv::Error> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for (index, (load, solution)) in rows.into_iter().enumerate() {
        let mut cells: Vec<(String, Option<f64>)> =
            load.iter().map(|&load| ("load".into(), Some(load))).collect();
        cells.push(("stable".into(), Some(f64::from(u8::from(solution.stable)))));
        for station in &solution.stations {
            cells.push((format!("utilization:{}", station.name), Some(station.utilization)));
            cells.push((format!("queue_length:{}", station.name), station.queue_length));
        }
        let system = &solution.system;
        let classes = solution
            .classes
            .iter()
            .map(|c| (format!(":{}", c.name), c.throughput, c.response_time, &c.percentiles));
        for (suffix, throughput, mean, percentiles) in
            classes.chain([(String::new(), system.throughput, system.response_time, &system.percentiles)])
        {
            cells.extend([
                (format!("throughput{suffix}"), Some(throughput)),
                (format!("response_time{suffix}"), mean),
            ]);
            cells.extend(
                headings(percentiles)
                    .zip(percentiles)
                    .map(|(name, percentile)| (name + &suffix, percentile.value)),
            );
        }
        if index == 0 {
            writer.write_record(cells.iter().map(|(heading, _)| printable(heading).into_owned()))?;
        }
        writer.write_record(
            cells.iter().map(|(_, value)| value.map(|value| value.to_string()).unwrap_or_default()),
        )?;
    }
    writer.flush()?;
    Ok(String::from_utf8_lossy(writer.get_ref()).into_owned())
}
