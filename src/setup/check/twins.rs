//! Finds copies of series by their values, under labels that are not known to mark copies.

use std::collections::BTreeMap;

use crate::setup::catalog::{Observed, label_names};
use crate::software::conventions::HA_LABELS;

/// Two scrapes of one counter that has run for a while agree within this share.
const AGREEMENT: f64 = 0.01;
/// Smaller counts agree by chance.
const ENOUGH: f64 = 100.0;
/// These are counted once anyway, or tell apart processes that a balancer may load evenly.
const PASSED_OVER: [&str; 8] = ["job", "instance", "pod", "pid", "worker", "index", "thread", "shard"];

/// A label for each of whose values the same scraped series comes with the same value.
pub fn label_of_copies<'a>(series: &'a [Observed], class_labels: &[String]) -> Option<&'a str> {
    let used: Vec<&Observed> =
        series.iter().filter(|one| one.value > 0.0 && !one.labels.contains_key("le")).collect();
    let is_telling = used.iter().all(|one| one.labels.contains_key("instance"))
        && used.iter().any(|one| one.value >= ENOUGH);
    let is_open = |label: &&str| {
        !PASSED_OVER.contains(label)
            && !HA_LABELS.contains(label)
            && !class_labels.iter().any(|own| own == label)
    };
    label_names(used.iter().copied()).into_iter().filter(|_| is_telling).filter(is_open).find(|label| {
        let mut groups = BTreeMap::<_, Vec<f64>>::new();
        for one in &used {
            // Two ports of one pod, which the Operator's `endpoint` names, are two instances.
            let is_port =
                |name: &str| name == "instance" && *label == "endpoint" && one.labels.contains_key("pod");
            let others: Vec<_> =
                one.labels.iter().filter(|(name, _)| name != label && !is_port(name)).collect();
            groups.entry((&one.name, others)).or_default().push(one.value);
        }
        let agree =
            |values: &[f64]| values.iter().all(|value| (value - values[0]).abs() <= AGREEMENT * value + 1.0);
        groups.values().all(|values| values.len() > 1 && agree(values))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::setup::catalog::Catalog;

    #[test]
    fn only_series_that_agree_throughout_are_copies() {
        for (second, expected) in [(501, Some("service")), (700, None)] {
            let rows = [("a", "/x", 1500), ("b", "/x", 1502), ("a", "/y", 500), ("b", "/y", second)];
            let lines = rows.map(|(service, route, n)| {
                format!("n{{instance='i',service='{service}',route='{route}'}} {n}")
            });
            let series: Vec<Observed> = Catalog::of_text(&lines.join(";")).all().cloned().collect();
            assert_eq!(label_of_copies(&series, &["route".into()]), expected);
        }
    }

    #[test]
    fn two_ports_of_one_pod_are_copies() {
        let text =
            "n{pod='p',instance='p:80',endpoint='http'} 900;n{pod='p',instance='p:90',endpoint='admin'} 902";
        let series: Vec<Observed> = Catalog::of_text(text).all().cloned().collect();
        assert_eq!(label_of_copies(&series, &[]), Some("endpoint"));
    }
}
