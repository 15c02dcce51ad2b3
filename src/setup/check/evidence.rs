//! Tests that need no knowledge of the program: what the config leaves out, and whether its CPU fits its requests.

use super::{ConfigCheck, Subject};
use crate::setup::catalog::{Catalog, Observed, Wanted, label_names, values};
use crate::setup::init::left_out;
use crate::software::kubernetes::{THROTTLED, may_name_a_cluster, subject};
use crate::software::labels::Labels;
use crate::software::runtimes::is_cpu_time;
use crate::telemetry::identity::part_named;
use crate::telemetry::prometheus::api::Api;
use crate::telemetry::query::Selector;
use crate::telemetry::{Feed, Measure, Origin, Role, SourceSpec};
use crate::window::evidence::{Evidence, Observation, Suspicion};
use crate::window::{ClassSample, ResourceKind, ResourceSample, Sample};
use crate::words::{percent, some_of};

/// Failures or refusals are pointed out from this share of the requests.
const NOTABLE_SHARE: f64 = 0.05;
/// A counter of whole seconds needs an interval of this many.
const COARSE_INTERVAL: f64 = 30.0;

impl ConfigCheck {
    /// Looks at everything else that the busiest process among `requests` exports.
    pub(super) async fn look_beside(
        &mut self,
        spec: &SourceSpec,
        requests: &[Observed],
        interval: f64,
        now: f64,
    ) {
        let (Some(first), Some(busiest)) =
            (spec.feeds.first(), requests.iter().max_by(|a, b| a.value.total_cmp(&b.value)))
        else {
            return;
        };
        let catalog = beside(spec, busiest, now).await;
        let is_of = |feed: &Feed, name: &str| {
            feed.query.selector().is_some() && part_named(feed, name.as_bytes()).is_some()
        };
        let is_counted =
            |name: &str| is_of(first, name) && (first.role != Role::Histogram || name.ends_with("_count"));
        if catalog.all().any(|one| is_counted(&one.name))
            && let Some(message) = left_out::requests(&catalog, is_counted)
        {
            self.complain(Subject::Feed(first.role), false, message);
        }
        for feed in &spec.feeds {
            let (Role::Resource(_, Measure::Busy), Some(resource)) = (feed.role, spec.resource_of(feed))
            else {
                continue;
            };
            let own: Vec<f64> =
                catalog.all().filter(|one| is_of(feed, &one.name)).map(|one| one.value).collect();
            let mut messages = Vec::new();
            if feed.origin == 0 && !own.is_empty() && feed.query.metric().is_none_or(is_cpu_time) {
                messages.extend(left_out::cpu(&catalog, feed.scale * own.iter().sum::<f64>()));
                if let Some(Origin::Scrape(pages)) = spec.origins.first()
                    && catalog.has_cpu_in_whole_seconds(pages).await
                {
                    messages.push(match interval < COARSE_INTERVAL {
                        true => in_words(Suspicion::Coarse(1.0), &resource.name),
                        false => format!("{} moves in whole seconds, so this short trial cannot measure it\nThe samples of `run` are long enough.", resource.name),
                    });
                }
            }
            let is_throttled = catalog.of(THROTTLED).iter().any(|one| one.value > 0.0);
            if is_throttled && spec.resources.iter().all(|resource| resource.kind != ResourceKind::Quota) {
                let advice = "Give it as `servers`, from kube_pod_container_resource_limits.";
                messages.push(format!(
                    "its container is throttled, so it has a CPU limit that the config lacks\n{advice}"
                ));
            }
            messages.into_iter().for_each(|message| self.complain(Subject::Feed(feed.role), false, message));
        }
    }

    /// Tests the samples of one system.
    pub(super) fn weigh(&mut self, samples: &[Sample]) {
        let total = |rate: fn(&ClassSample) -> f64| {
            let each = samples.iter().flat_map(|sample| {
                sample.classes.iter().flatten().map(move |class| rate(class) * sample.duration)
            });
            each.sum::<f64>()
        };
        let all = total(|class| class.completed().unwrap_or(0.0));
        let unserved = [
            (
                total(|class| class.refused.rate),
                "are refused, as with 429 or 503",
                "The service is at a limit, or is being shielded.",
            ),
            (
                total(|class| class.failed.rate),
                "fail",
                "If that status is ordinary work, say so under `outcome`.",
            ),
        ];
        for (count, what, advice) in unserved.into_iter().filter(|(count, ..)| *count > NOTABLE_SHARE * all) {
            let message = format!(
                "{} of the requests {what}\n{advice} Only served ones teach what a request costs.",
                percent(count / all)
            );
            self.complain(Subject::Whole, false, message);
        }
        let last =
            samples.iter().rev().map(|sample| &sample.resources).find(|resources| !resources.is_empty());
        let load = |resource: &&ResourceSample| resource.utilization.unwrap_or(0.0);
        let Some(busiest) = last.into_iter().flatten().max_by(|a, b| load(a).total_cmp(&load(b))) else {
            return;
        };
        if !busiest.kind.is_pool() {
            let evidence =
                Evidence(samples.iter().filter_map(|sample| observation(sample, &busiest.name)).collect());
            evidence
                .suspicions()
                .for_each(|one| self.complain(Subject::Whole, false, in_words(one, &busiest.name)));
        }
    }

    /// Warns of series that one system would add up across clusters, where pods have the same names.
    pub(super) fn compare_clusters(&mut self, spec: &SourceSpec, feed: &Feed, series: &[Observed]) {
        let in_pods: Vec<&Observed> =
            series.iter().filter(|one| !subject(&one.labels, "pod").is_empty()).collect();
        let is_mixed = |label: &&str| {
            may_name_a_cluster(label)
                && !spec.system_labels(feed).iter().any(|own| own == label)
                && values(in_pods.iter().copied(), label).len() > 1
        };
        let is_busy = matches!(feed.role, Role::Resource(_, Measure::Busy));
        if let Some(label) =
            label_names(in_pods.iter().copied()).into_iter().find(is_mixed).filter(|_| is_busy)
        {
            let message = format!(
                "`{}` covers pods of several clusters ({}), whose names may repeat\n\
                 Select one `{label}` in every selector, or add it to `for_each`.",
                feed.query,
                some_of(values(in_pods, label))
            );
            self.complain(Subject::Feed(feed.role), false, message);
        }
    }
}

fn in_words(suspicion: Suspicion, resource: &str) -> String {
    let (reason, advice) = suspicion.in_words(resource);
    format!("{reason}\n{advice}")
}

fn observation(sample: &Sample, name: &str) -> Option<Observation> {
    let (classes, resource) =
        (sample.classes.as_ref()?, sample.resources.iter().find(|one| *one.name == *name)?);
    let rate: f64 = classes.iter().filter_map(|class| class.throughput).sum();
    let in_progress: f64 = classes.iter().filter_map(|class| Some(class.throughput? * class.latency?)).sum();
    Some(Observation {
        duration: sample.duration,
        rate: rate / resource.replica_count() as f64,
        work: resource.utilization? * resource.servers,
        servers: resource.servers,
        latency: (in_progress > 0.0).then(|| in_progress / rate),
    })
}

/// The series of one process that may count its work, and its container's throttling. Empty if they cannot be read.
async fn beside(spec: &SourceSpec, process: &Observed, now: f64) -> Catalog {
    let narrowed = |labels: &[&str], value: &dyn Fn(&str) -> String| {
        labels.iter().fold(Selector::default(), |selector, label| selector.with(label, &value(label)))
    };
    let target = ["job", "instance", "exported_job", "exported_instance", "k8s_pod_name", "service_name"];
    let own = narrowed(&target, &|label| process.labels.value(label).into());
    let container =
        narrowed(&["namespace", "pod", "container"], &|label| subject(&process.labels, label).into());
    let in_pod = !subject(&process.labels, "pod").is_empty();
    match spec.origins.first() {
        Some(Origin::Scrape(pages)) => Catalog::of_pages(pages, &left_out::may_be_work).await.0,
        Some(Origin::Prometheus(server)) if process.labels.contains_key("instance") => {
            let want = |name: &str| match name {
                THROTTLED => in_pod.then(|| Wanted { urgency: 1, conditions: container.clone() }),
                _ => left_out::may_be_work(name).then(|| Wanted { urgency: 0, conditions: own.clone() }),
            };
            Catalog::of_server(&mut Api::new(server), now, &want).await.unwrap_or_default()
        }
        _ => Catalog::default(),
    }
}
