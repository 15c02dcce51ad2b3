//! Long class names without the part that they share.

/// A name up to this many characters is left whole.
const SHORT: usize = 24;

/// A name as a method and its space, if it has one, and the rest cut after each `/`, or else each `.`.
struct Parts<'a> {
    method: &'a str,
    segments: Vec<&'a str>,
}

impl<'a> Parts<'a> {
    fn of(name: &'a str) -> Self {
        let (method, path) = name.split_at(name.find(" /").map_or(0, |space| space + 1));
        Self { method, segments: path.split_inclusive(if path.contains('/') { '/' } else { '.' }).collect() }
    }

    fn shared_with(&self, other: &Self) -> usize {
        let pairs = self.segments.iter().zip(&other.segments);
        pairs.take_while(|(own, other)| own.trim_end_matches('/') == other.trim_end_matches('/')).count()
    }
}

/// For each name, the shortest ending that tells it from the others: `GET …/webhooks`.
///
/// Only a beginning that another name has too is left out, and an ending never starts with a parameter such as `{id}`.
pub fn shortened(names: &[&str]) -> Vec<String> {
    let all: Vec<Parts<'_>> = names.iter().map(|name| Parts::of(name)).collect();
    let short = |(index, own): (usize, &Parts<'_>)| {
        let others = || all.iter().enumerate().filter(|(other, _)| *other != index).map(|(_, other)| other);
        let shared = others().map(|other| own.shared_with(other)).max().unwrap_or(0);
        let is_telling = |&dropped: &usize| {
            let ending = &own.segments[dropped..];
            !ending[0].starts_with(['{', ':', '<', '*'])
                && !others().any(|other| other.method == own.method && other.segments.ends_with(ending))
        };
        let dropped = (2..=shared.min(own.segments.len().saturating_sub(1))).rev().find(is_telling);
        dropped.filter(|_| names[index].chars().count() > SHORT).map_or_else(
            || names[index].into(),
            |dropped| {
                let slash = if own.segments[dropped - 1].ends_with('/') { "/" } else { "" };
                format!("{}…{slash}{}", own.method, own.segments[dropped..].concat())
            },
        )
    };
    all.iter().enumerate().map(short).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_shared_prefix_goes_and_what_tells_names_apart_stays() {
        let cases = [
            ("GET /api/v2/organizations/{id}/projects/{id}/webhooks", "GET …/projects/{id}/webhooks"),
            ("GET /api/v2/organizations/{id}/webhooks", "GET …/organizations/{id}/webhooks"),
            ("POST /api/v2/organizations/{id}/projects/{id}/webhooks", "POST …/webhooks"),
            ("GET /api/v2/organizations/{id}/projects/{id}", "GET …/projects/{id}"),
            ("GET /internal/maintenance/reindex", "GET /internal/maintenance/reindex"),
            ("GET /api/v2/me", "GET /api/v2/me"),
            ("com.example.shop.cart.v1.AddItem", "…AddItem"),
            ("com.example.shop.cart.v1.GetCart", "…GetCart"),
        ];
        assert_eq!(shortened(&cases.map(|case| case.0)), cases.map(|case| case.1));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn different_names_stay_different(names in prop::collection::btree_set("(GET |PUT |)(/(aaaaaaaaa|bbbbbbbbb|\\{id\\}|商|)){0,6}", 0..20)) {
            let names: Vec<&str> = names.iter().map(String::as_str).collect();
            prop_assert_eq!(BTreeSet::from_iter(shortened(&names)).len(), names.len());
        }
    }
}
