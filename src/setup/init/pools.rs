//! The pools that a service reports, or is known to have.

use super::draft::Draft;
use super::scope::{Scope, undotted};
use crate::setup::catalog::{label_names, values};
use crate::software::pools::{POOLS, Pool};
use crate::telemetry::query::Selector;
use crate::words::some_of;

/// A process with more pools of one kind than this has one for each tenant or shard.
const MOST_OF_A_KIND: usize = 6;

/// The pools that can be watched, and comments that ask for the size of the others.
#[derive(Default)]
pub struct Pools {
    pub resources: Vec<Draft>,
    pub questions: Draft,
}

/// `slots` is the size that the command line gives. `is_timed` says that response times are measured.
pub fn of(scope: &Scope<'_>, mut slots: Option<f64>, is_timed: bool) -> Pools {
    let (mut pools, mut names) = (Pools::default(), Vec::new());
    for pool in POOLS.iter().filter(|pool| scope.has(pool.marker) && (is_timed || !pool.is_held_throughout()))
    {
        if !names.contains(&pool.name) {
            names.push(pool.name);
            let stated = if pool.setting.is_some() { slots.take() } else { None };
            each_of_a_kind(scope, pool)
                .into_iter()
                .for_each(|(draft, scope)| pools.add(pool, draft, &scope, stated));
        }
    }
    if let Some(slots) = slots {
        let mut draft = Draft::default();
        draft
            .line(if names.contains(&"threads") { "name: slots" } else { "name: threads" })
            .line(&format!("slots: {slots}"));
        pools.resources.push(draft);
    }
    pools
}

/// The first lines of each pool of one kind, and its series.
fn each_of_a_kind<'a>(scope: &Scope<'a>, pool: &Pool) -> Vec<(Draft, Scope<'a>)> {
    let series = scope.series(pool.marker);
    let label = label_names(series.iter().copied())
        .into_iter()
        .find(|label| pool.labels.contains(&undotted(label).as_str()));
    let all = label.map(|label| values(series.iter().copied(), label)).unwrap_or_default();
    let named = |name: &str| Draft::default().set("name", name).clone();
    let Some(label) = label.filter(|_| all.len() > 1) else { return vec![(named(pool.name), scope.clone())] };
    let mut each: Vec<_> =
        all.iter().map(|value| (*value, scope.narrowed(&Selector::default().with(label, value)))).collect();
    each.sort_by(|a, b| b.1.total(pool.marker).total_cmp(&a.1.total(pool.marker)));
    if pool.is_held_throughout() {
        let comment =
            format!("CHECK: this must be the one that serves the requests. There are: {}.", some_of(&all));
        return each
            .into_iter()
            .take(1)
            .map(|(_, scope)| (named(pool.name).comment(&comment).clone(), scope))
            .collect();
    }
    each.into_iter()
        .take(MOST_OF_A_KIND)
        .map(|(value, scope)| (named(&format!("{}-{value}", pool.name)), scope))
        .collect()
}

impl Pools {
    fn add(&mut self, pool: &Pool, mut draft: Draft, scope: &Scope<'_>, stated: Option<f64>) {
        let narrowed =
            |name: &str| Some(scope.narrowed_for(name, pool.conditions)).filter(|scope| scope.has(name));
        let selector = |name: Option<&str>| Some(narrowed(name?)?.selector(name?));
        let total =
            |name: Option<&str>| name.and_then(|name| Some(narrowed(name)?.total(name))).unwrap_or(0.0);
        let usage = selector(pool.held)
            .map(|held| ("held_seconds", held))
            .or_else(|| Some(("in_use", selector(pool.in_use)?)));
        if usage.is_none() && !pool.is_held_throughout() {
            return;
        }
        let mut question = None;
        match (pool.setting, stated, pool.usual_size) {
            // A size of 0 means no limit.
            (None, ..) if total(Some(pool.marker)) <= 0.0 => return,
            (None, ..) => draft.set("slots", &selector(Some(pool.marker)).unwrap_or_default()),
            (Some(_), Some(slots), _) => draft.line(&format!("slots: {slots}")),
            (Some(setting), None, Some(usual)) => {
                // While requests wait, the pool is as full as it gets.
                let full = total(pool.in_use) / scope.series(pool.marker).len() as f64;
                let guess = if total(pool.waiting) > 0.0 && full >= 1.0 { full.round() } else { usual };
                draft
                    .comment(&format!("CHECK: this is a guess. Set it to {setting}."))
                    .line(&format!("slots: {guess}"))
            }
            (Some(setting), None, None) => {
                question = Some(format!(
                    "CHECK: whether its {} run out before its CPU does. Their number ({setting}) is not exported, so run \
                     init with --slots N, or add them to `resources`.",
                    pool.name
                ));
                draft.line("slots: N")
            }
        };
        for (key, selector) in
            usage.into_iter().chain(selector(pool.waiting).map(|waiting| ("waiting", waiting)))
        {
            draft.set(key, &selector);
        }
        match question {
            Some(question) => {
                self.questions.comment(&question).commented_out(Draft::default().item(&draft));
            }
            None => self.resources.push(draft),
        }
    }
}
