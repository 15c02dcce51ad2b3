//! A saved answer of Prometheus's `query_range`, as a table in the long form.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::problem::Problem;
use crate::software::labels::NAME_LABEL;

#[derive(Deserialize)]
#[serde(untagged)]
enum Saved {
    Answer {
        data: Data,
    },
    Failure {
        error: String,
    },
    Data(Data),
    /// As `promtool query range -o json` prints it.
    Series(Vec<Series>),
}

#[derive(Deserialize)]
struct Data {
    result: Vec<Series>,
}

#[derive(Deserialize)]
struct Series {
    metric: BTreeMap<String, String>,
    #[serde(default)]
    values: Vec<(f64, String)>,
}

pub const HEADER: [&str; 3] = ["time", "series", "value"];

/// The JSON in a text, without any comments or code fence around it.
pub fn within(text: &str) -> Option<&str> {
    let is_wrapping = |line: &&str| {
        line.trim().is_empty() || ["```", "#", "//"].iter().any(|start| line.starts_with(start))
    };
    let above: usize = text.split_inclusive('\n').take_while(is_wrapping).map(str::len).sum();
    let json = text.get(above..)?.trim().trim_end_matches('`');
    json.trim_start_matches('[').trim_start().starts_with('{').then_some(json)
}

/// The rows under [`HEADER`]. A series is named by the values of the labels that tell it from the others.
pub fn rows(text: &str) -> Result<Vec<[String; 3]>, Problem> {
    let all = match serde_json::from_str(text) {
        Ok(Saved::Answer { data } | Saved::Data(data)) => data.result,
        Ok(Saved::Series(series)) => series,
        Ok(Saved::Failure { error }) => {
            return Err(Problem::whole(format!("this is the answer to a query that failed: {error:?}")));
        }
        Err(_) => {
            return Err(Problem::whole(
                "this is JSON, but not a whole answer of Prometheus's /api/v1/query_range",
            ));
        }
    };
    if all.iter().all(|series| series.values.is_empty()) {
        return Err(Problem::whole(
            "the answer has no range of values. Save one of /api/v1/query_range that has series",
        ));
    }
    let varies = |label: &str, value: &String| all.iter().any(|other| other.metric.get(label) != Some(value));
    let rows = all.iter().flat_map(|series| {
        let telling = series.metric.iter().filter(|(label, value)| {
            if all.len() == 1 {
                *label != NAME_LABEL || series.metric.len() == 1
            } else {
                varies(label, value)
            }
        });
        let name = telling.map(|(_, value)| value.as_str()).collect::<Vec<_>>().join(" ");
        let name = if name.is_empty() { "value".into() } else { name };
        // A ratio of two rates is infinite where nothing happened.
        let cell = |value: &String| if value.ends_with("Inf") { String::new() } else { value.clone() };
        series.values.iter().map(move |(time, value)| [time.to_string(), name.clone(), cell(value)])
    });
    Ok(rows.collect())
}
