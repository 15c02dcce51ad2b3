//! What a Prometheus knows of how systems are deployed: who calls whom, and the bounds of their autoscalers.

use super::prometheus::api::{Api, Results, number, seconds};
use super::prometheus::promql::range;
use super::query::Selector;
use super::{Origin, PrometheusSpec, SourceError, SourceSpec, is_plain_name, limits};
use crate::software::calls::{HPA, HPA_INFO, HPA_MAX, HPA_MIN, HPA_TARGET};
use crate::software::labels::{LabelMap, Labels, NAME_LABEL};

/// A counter of calls, with a label for each end.
#[derive(Debug, Clone, PartialEq)]
pub struct GraphSpec {
    pub server: PrometheusSpec,
    pub counter: Selector,
    pub caller: String,
    pub callee: String,
}

async fn instant(
    server: &PrometheusSpec,
    query: String,
    time: f64,
) -> Result<Vec<(LabelMap, f64)>, SourceError> {
    let mut api = Api::new(server);
    let body = api.call("query", &[("query", query), ("time", seconds(time))], limits::ANSWER_BYTES).await;
    let series = body.and_then(|body| {
        let all = api.series(api.open::<Results<'_>>(&body)?.data)?;
        all.map(|one| {
            one.map(|one| {
                (one.labels().unwrap_or_default(), one.value.map_or(f64::NAN, |(_, text)| number(text)))
            })
        })
        .collect()
    });
    series.map_err(|failure| SourceError(failure.message))
}

impl GraphSpec {
    /// Each caller and callee with a call in the `span` before `time`. The counts may be of sampled traces, and are not used.
    pub async fn edges(&self, time: f64, span: f64) -> Result<Vec<(String, String)>, SourceError> {
        let label =
            |name: &str| if is_plain_name(name) { name.into() } else { serde_json::json!(name).to_string() };
        let (caller, callee) = (label(&self.caller), label(&self.callee));
        let query = format!("sum by ({caller}, {callee}) (increase({}{})) > 0", self.counter, range(span));
        let edges = instant(&self.server, query, time).await?.into_iter();
        let edges = edges.map(|(labels, _)| {
            (labels.value(&self.caller).into_owned(), labels.value(&self.callee).into_owned())
        });
        Ok(edges.filter(|(caller, callee)| !caller.is_empty() && !callee.is_empty()).collect())
    }
}

/// The HorizontalPodAutoscalers that kube-state-metrics reports.
#[derive(Debug, Clone, Default)]
pub struct Autoscalers(Vec<(PrometheusSpec, Vec<Autoscaler>)>);

#[derive(Debug, Clone)]
struct Autoscaler {
    workload: String,
    labels: LabelMap,
    least: Option<usize>,
    most: usize,
}

/// Where the exporter's own namespace took the label, Prometheus has renamed the autoscaler's.
fn namespace(labels: &LabelMap) -> &str {
    labels.get("exported_namespace").or(labels.get("namespace")).map_or("", String::as_str)
}

fn server_of(source: &SourceSpec) -> Option<&PrometheusSpec> {
    match source.origins.first()? {
        Origin::Prometheus(server) => Some(server),
        Origin::Scrape(_) => None,
    }
}

impl Autoscalers {
    /// From each server that has the requests of one of `sources`.
    pub async fn read(sources: &[&SourceSpec], time: f64) -> Result<Self, SourceError> {
        let mut known = Self::default();
        for source in sources {
            let Some(server) = server_of(source) else { continue };
            if known.0.iter().all(|(other, _)| other != server) {
                let mut series = Vec::new();
                for name in [HPA_MAX, HPA_MIN, HPA_INFO] {
                    series.extend(instant(server, name.into(), time).await?);
                }
                known.0.push((server.clone(), Self::among(&series)));
            }
        }
        Ok(known)
    }

    fn among(series: &[(LabelMap, f64)]) -> Vec<Autoscaler> {
        let named =
            |name: &'static str| series.iter().filter(move |(labels, _)| labels.value(NAME_LABEL) == name);
        let autoscaler = |(labels, most): &(LabelMap, f64)| {
            let is_same = |other: &LabelMap| {
                namespace(other) == namespace(labels)
                    && [HPA, "cluster"].iter().all(|name| other.get(*name) == labels.get(*name))
            };
            let own = |name| named(name).find(|(other, _)| is_same(other));
            let workload = own(HPA_INFO).and_then(|(info, _)| info.get(HPA_TARGET)).or(labels.get(HPA))?;
            let least = own(HPA_MIN).map(|&(_, least)| least as usize);
            (*most >= 1.0).then(|| Autoscaler {
                workload: workload.clone(),
                labels: labels.clone(),
                least,
                most: *most as usize,
            })
        };
        named(HPA_MAX).filter_map(autoscaler).collect()
    }

    /// The fewest and the most replicas of a workload, if one autoscaler fits the system's selectors and its labels.
    pub fn bounds(
        &self,
        workload: &str,
        spec: &SourceSpec,
        labels: &[(String, String)],
    ) -> Option<(Option<usize>, usize)> {
        let fits = |one: &&Autoscaler| {
            let mut places = [
                ("namespace", namespace(&one.labels)),
                ("cluster", one.labels.get("cluster").map_or("", String::as_str)),
            ]
            .into_iter();
            let selectors = || spec.feeds.iter().filter_map(|feed| feed.query.selector());
            one.workload == workload
                && places.all(|(name, value)| {
                    value.is_empty()
                        || selectors().all(|selector| selector.admits(name, value))
                            && labels.iter().all(|(own, own_value)| {
                                own != name || !spec.for_each.contains(own) || own_value == value
                            })
                })
        };
        let (_, all) = self.0.iter().find(|(server, _)| Some(server) == server_of(spec))?;
        let mut found = all.iter().filter(fits).map(|one| (one.least, one.most));
        found.next().filter(|first| found.all(|other| other == *first))
    }
}
