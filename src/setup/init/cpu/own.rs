//! The CPU time that a service reports itself, and whether it can be that of the requests.

use std::collections::BTreeSet;

use crate::setup::catalog::values;
use crate::setup::init::choice::Choice;
use crate::setup::init::draft::Draft;
use crate::setup::init::scope::{Scope, undotted};
use crate::setup::init::shape;
use crate::software::is_of_hosts;
use crate::software::labels::Labels;
use crate::software::programs::Cpu;
use crate::software::runtimes::{
    BYSTANDERS, CORES, CORES_OF_MACHINE, CPU_COUNTERS, CPU_ENDINGS, CPU_GAUGES, MODE_LABELS, RUBY_CPU,
    is_cpu_time, one_core_runtime,
};
use crate::telemetry::scale_in_name;
use crate::window::evidence::Suspicion;

/// A counter with this many times the CPU time of the usual one is of a process that does the work.
const FAR_BUSIER: f64 = 3.0;
const BY_NAME: &str = "by its name, this is the CPU time of the process that serves the requests.";

pub struct Own {
    pub draft: Draft,
    /// The key under which it is written.
    pub key: &'static str,
    /// The seconds so far, unless it is a gauge.
    pub total: Option<f64>,
    pub cores: Option<Cores>,
}

/// The most cores that a process can use.
pub struct Cores {
    pub comment: String,
    /// Their number or metric.
    pub amount: String,
    /// Whether they may be a whole machine's, of which a limit leaves it fewer.
    pub are_the_machine_s: bool,
}

impl Cores {
    fn new(comment: impl Into<String>, amount: impl Into<String>) -> Self {
        Self { comment: comment.into(), amount: amount.into(), are_the_machine_s: false }
    }

    fn seen(scope: &Scope<'_>) -> Option<Self> {
        let name = CORES.iter().find(|name| scope.has(name))?;
        let are_the_machine_s = CORES_OF_MACHINE.contains(name);
        Some(Self {
            are_the_machine_s,
            ..Self::new("The cores that one replica sees.", scope.selector(name))
        })
    }
}

fn seconds(scope: &Scope<'_>, name: &str) -> f64 {
    scope.total(name) * scale_in_name(name, false).unwrap_or(1.0)
}

/// The counter of a process's CPU time that has grown the most, if that is far more than `known` seconds.
pub fn busiest_counter<'a>(scope: &'a Scope<'_>, known: f64) -> Option<&'a str> {
    let is_of_work = |name: &&str| {
        let is_idle = |value: &String| value == "idle";
        is_cpu_time(name) && !scope.series(name).iter().any(|one| one.labels.values().any(is_idle))
    };
    let counters = scope.names().filter(is_of_work).filter(|name| seconds(scope, name) > FAR_BUSIER * known);
    counters.max_by(|a, b| seconds(scope, a).total_cmp(&seconds(scope, b)))
}

impl Own {
    pub fn of(scope: &Scope<'_>, choice: &Choice) -> Option<Self> {
        let known = Self::under_prefix(scope, choice).or_else(|| Self::usual(scope, choice.program.cpu));
        Self::busier(scope, choice, known.as_ref()).or(known).or_else(|| Self::recorded(scope, choice))
    }

    /// Why it is a guess that this is the CPU of the chosen requests, if it is too small for them.
    pub fn doubt(&self, scope: &Scope<'_>, choice: &Choice) -> Option<String> {
        let suspicion = Suspicion::of_totals(choice.traffic(scope), self.total?, choice.time(scope))?;
        let (reason, advice) = suspicion.in_words("this CPU");
        (!choice.program.is_proxy).then(|| format!("{reason}. {advice}"))
    }

    fn of_counters(scope: &Scope<'_>, names: &[&str], mut draft: Draft, cores: Option<Cores>) -> Self {
        draft.set("busy_seconds", &scope.selector_of_all(names));
        let total = names.iter().map(|name| seconds(scope, name)).sum();
        Self { draft, key: "busy_seconds", total: Some(total), cores }
    }

    fn guessed(scope: &Scope<'_>, names: &[&str], cores: Option<Cores>) -> Self {
        Self::of_counters(scope, names, Draft::default().guess("busy_seconds", BY_NAME).clone(), cores)
    }

    /// CPU time under the program's own prefix, where the usual metric is absent or another process's.
    fn under_prefix(scope: &Scope<'_>, choice: &Choice) -> Option<Self> {
        let has_usual = CPU_COUNTERS.iter().chain(&CPU_GAUGES).any(|name| scope.has(name));
        let program = prefix(choice);
        let is_own = |name: &str| match choice.program.cpu {
            _ if BYSTANDERS.iter().any(|start| name.starts_with(start)) => false,
            Cpu::Process if !has_usual && name.ends_with(CPU_ENDINGS[0][0]) => true,
            Cpu::Process | Cpu::Beside(_) => name.starts_with(&program),
            _ => false,
        };
        // Beside the usual metric of the program itself, only another whole process's is a rival.
        let is_beside_own = has_usual && choice.program.cpu == Cpu::Process;
        let lists = if is_beside_own { &CPU_ENDINGS[..1] } else { &CPU_ENDINGS[..] };
        let candidates =
            || scope.names().filter(|name| is_own(name) && !name.contains("exporter") && !is_of_hosts(name));
        let named =
            |ending: &&str| candidates().find(|name| name.ends_with(ending) && !CPU_COUNTERS.contains(name));
        let names: Vec<&str> = lists.iter().find_map(|list| list.iter().map(named).collect())?;
        let runtime = scope.names().find_map(one_core_runtime).filter(|_| !has_usual);
        let cores = runtime.map(|runtime| {
            Cores::new(format!("A {runtime} process runs its code on one core at a time."), "1")
        });
        Some(Self::guessed(scope, &names, cores))
    }

    /// Any counter of CPU time that is far busier than the `known` one.
    fn busier(scope: &Scope<'_>, choice: &Choice, known: Option<&Self>) -> Option<Self> {
        let name = busiest_counter(scope, known.map_or(Some(0.0), |own| own.total)?)?;
        let is_own = match choice.program.cpu {
            Cpu::Process => true,
            Cpu::Beside(_) => name.starts_with(&prefix(choice)),
            _ => false,
        };
        // User time goes with the system time beside it.
        let halves = [("user", "system"), ("user", "sys"), ("system", "user"), ("sys", "user")];
        let other = halves
            .iter()
            .map(|(own, other)| name.replace(own, other))
            .find(|other| other != name && scope.has(other));
        let names: Vec<&str> = [name].into_iter().chain(other.as_deref()).collect();
        let has_shards = !values(scope.series(name), "shard").is_empty();
        let cores = match has_shards {
            true => Some(Cores::new("Each shard is a core.", format!("count({})", scope.selector(name)))),
            false => Cores::seen(scope).filter(|_| known.is_none() && choice.program.cpu == Cpu::Process),
        };
        is_own.then(|| Self::guessed(scope, &names, cores))
    }

    /// A recording rule's rate of CPU time, where the requests are one too.
    fn recorded(scope: &Scope<'_>, choice: &Choice) -> Option<Self> {
        let name = scope
            .names()
            .find(|name| choice.is_rate && shape::rate_recorded_in(name).is_some_and(is_cpu_time))?;
        let mut draft = Draft::default();
        let advice = "this is a number of busy cores, and is read as a share of one. Divide it by the cores that it \
                      covers, and give those as `servers`.";
        draft.guess("utilization", advice).set("utilization", &scope.selector(name));
        let cores =
            Cores { are_the_machine_s: true, ..Cores::new("The cores of which that is a share.", "1") };
        Some(Self { draft, key: "utilization", total: None, cores: Some(cores) })
    }

    /// The metrics that client libraries, or a known program, give for it.
    pub fn usual(scope: &Scope<'_>, cpu: Cpu) -> Option<Self> {
        let present = |names: &[&'static str]| names.iter().copied().find(|name| scope.has(name));
        let mut draft = Draft::default();
        if let Cpu::Metrics { lists, is_one_thread } = cpu {
            let list = lists.iter().find(|list| list.iter().all(|name| scope.has(name)))?;
            draft.comment("process_cpu_seconds_total here is another process's.");
            let cores = is_one_thread.then(|| Cores::new("It serves its requests on one thread.", "1"));
            return Some(Self::of_counters(scope, list, draft, cores));
        }
        let Some(name) = present(&CPU_COUNTERS).filter(|_| cpu == Cpu::Process) else {
            let name = present(&CPU_GAUGES).filter(|_| cpu == Cpu::Process)?;
            draft.comment("A gauge is noisier than a counter of CPU time, such as the process_cpu_time_ns_total of a newer Micrometer.");
            draft.set("utilization", &scope.selector(name));
            return Some(Self { draft, key: "utilization", total: None, cores: Cores::seen(scope) });
        };
        if name == RUBY_CPU {
            let text = format!(
                "{name} is declared as a gauge, and is read as a counter. Leave out any process that serves no requests."
            );
            draft.guess("busy_seconds", &text);
        }
        Some(Self::of_counters(
            scope,
            &[name],
            draft,
            one_core_each(scope, name).or_else(|| Cores::seen(scope)),
        ))
    }
}

/// The first word of the requests' metric, with its underscore.
fn prefix(choice: &Choice) -> String {
    format!("{}_", choice.metric().split('_').next().unwrap_or_default())
}

/// The cores of a runtime that uses one in each process, whose CPU time is `name`.
fn one_core_each(scope: &Scope<'_>, name: &str) -> Option<Cores> {
    let runtime = scope.names().find_map(one_core_runtime)?;
    let series = scope.series(name);
    let has_modes = series
        .iter()
        .flat_map(|one| one.labels.keys())
        .any(|label| MODE_LABELS.contains(&undotted(label).as_str()));
    let targets: BTreeSet<_> = series.iter().map(|one| (one.page, one.labels.value("instance"))).collect();
    let comment = format!("A {runtime} process runs its code on one core at a time");
    Some(match series.len() > targets.len() && !has_modes {
        true => Cores::new(
            format!("{comment}, so each counts as one."),
            format!("count({})", scope.selector(name)),
        ),
        false => {
            Cores::new(format!("{comment}. If this metric adds up several workers, write their number."), "1")
        }
    })
}
