//! The pools that a service reports, or is known to have.

use super::draft::Draft;
use super::scope::{Scope, undotted};
use crate::setup::catalog::{label_names, values};
use crate::software::pools::{self, POOLS, Pool, SIZE_ENDINGS, USE_WORDS};
use crate::telemetry::query::Selector;
use crate::telemetry::scale_in_name;
use crate::words::some_of;

/// A process with more pools of one kind than this has one for each tenant or shard.
const MOST_OF_A_KIND: usize = 6;
/// HikariCP cuts each borrowing to whole milliseconds. Below this mean, in seconds, that loses over a tenth of the time.
const SHORTEST_COUNTED: f64 = 0.005;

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
    if pools.resources.is_empty() {
        pools.ask_about_unknown(scope);
    }
    pools
}

/// The first lines of each pool of one kind, and its series.
fn each_of_a_kind<'a>(scope: &Scope<'a>, pool: &Pool) -> Vec<(Draft, Scope<'a>)> {
    let series = scope.narrowed_for(pool.marker, pool.conditions).series(pool.marker);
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
    /// Offers a pair of gauges under one prefix that look like a pool's size and its use, if much of it is in use.
    fn ask_about_unknown(&mut self, scope: &Scope<'_>) {
        let gauges = || scope.names().filter(|name| pools::may_be_of_a_pool(name) && !pools::is_known(name));
        let pairs = gauges().flat_map(|size| {
            let prefix = SIZE_ENDINGS
                .iter()
                .filter_map(|ending| size.strip_suffix(ending))
                .min_by_key(|rest| rest.len());
            let is_use = move |name: &&str| {
                let rest = prefix.and_then(|prefix| name.strip_prefix(prefix));
                *name != size && rest.is_some_and(|rest| USE_WORDS.iter().any(|word| rest.contains(word)))
            };
            gauges().filter(is_use).map(move |used| (scope.total(used) / scope.total(size), size, used))
        });
        let fullest =
            pairs.filter(|(share, ..)| (0.25..=1.0).contains(share)).max_by(|a, b| a.0.total_cmp(&b.0));
        if let Some((_, size, used)) = fullest {
            let mut pool = Draft::default();
            pool.line("name: pool").set("slots", &scope.selector(size)).set("in_use", &scope.selector(used));
            let question =
                format!("CHECK: {size} and {used} look like a pool. If requests wait for it, add it.");
            self.questions.comment(&question).commented_out(Draft::default().item(&pool));
        }
    }

    fn add(&mut self, pool: &Pool, mut draft: Draft, scope: &Scope<'_>, stated: Option<f64>) {
        let narrowed =
            |name: &str| Some(scope.narrowed_for(name, pool.conditions)).filter(|scope| scope.has(name));
        let selector = |name: Option<&str>| Some(narrowed(name?)?.selector(name?));
        let total =
            |name: Option<&str>| name.and_then(|name| Some(narrowed(name)?.total(name))).unwrap_or(0.0);
        let borrowings =
            pool.held.and_then(|held| held.strip_suffix("_sum")).map(|name| format!("{name}_count"));
        let mean = total(pool.held) * pool.held.and_then(|held| scale_in_name(held, false)).unwrap_or(1.0)
            / total(borrowings.as_deref());
        let is_rounded_away = mean < SHORTEST_COUNTED && selector(pool.in_use).is_some();
        let usage = selector(pool.held)
            .filter(|_| !is_rounded_away)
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
                    .guess("slots", &format!("this is a guess. Set it to {setting}."))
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
