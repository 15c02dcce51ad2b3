//! Which systems call which, from pairs of names, as a graph without cycles.
//!
//! A service whose requests are not counted is bridged: its callers are taken to call its callees. A cycle is cut at the
//! call that leads back towards the entry, found by depth-first search. Both are noted for the user.

use std::collections::{BTreeMap, BTreeSet};

use crate::window::Name;
use crate::words::{closest, some_of};

/// A caller and a callee, as a service graph or the config names them.
pub type Edge = (String, String);

#[derive(Debug, Clone, Default)]
pub struct Graph {
    /// By system. Each counts its requests.
    pub callers: Vec<Vec<usize>>,
    /// By system, the callers that were left out to break a cycle.
    pub cut: Vec<Vec<usize>>,
    /// Every system, after its callers.
    pub order: Vec<usize>,
    /// The services that systems call and that are not watched.
    pub unwatched: Vec<String>,
}

/// The system that a user means: the one of that name, or else the only one whose name ends so.
pub fn find_system<'a>(name: &str, known: impl Iterator<Item = &'a str> + Clone) -> Result<usize, String> {
    let those = |fits: &dyn Fn(&str) -> bool| -> Vec<(usize, &str)> {
        known.clone().enumerate().filter(|(_, own)| fits(own)).collect()
    };
    let tries: [&dyn Fn(&str) -> bool; 3] =
        [&|own| own == name, &|own| ends_in_part(own, name), &|own| !name.is_empty() && own.ends_with(name)];
    let name: String = name.chars().take(200).collect();
    match tries.into_iter().map(those).find(|found| !found.is_empty()).as_deref() {
        Some([(index, _)]) => Ok(*index),
        Some(several) => Err(format!(
            "{name:?} may be any of {}. Give more of its name",
            some_of(several.iter().map(|(_, own)| own))
        )),
        None => Err(match closest(&name, known.clone().flat_map(|own| [own, last_part(own)])) {
            Some(other) => format!("there is no system {name:?}. Did you mean {other:?}?"),
            None => format!("there is no system {name:?}. There is {}", some_of(known)),
        }),
    }
}

/// A fleet's member is named `entry:value:value`.
fn last_part(name: &str) -> &str {
    name.rsplit(':').next().unwrap_or(name)
}

fn ends_in_part(name: &str, end: &str) -> bool {
    name.strip_suffix(end).is_some_and(|start| start.is_empty() || start.ends_with(':'))
}

/// The shortest end of each name, in whole parts, that no other name has.
pub fn short_names(names: &[Name]) -> Vec<Name> {
    let ends = |name: &Name| -> Vec<Name> {
        name.rmatch_indices(':').map(|(at, _)| name[at + 1..].into()).chain([name.clone()]).collect()
    };
    let mut uses = BTreeMap::<Name, usize>::new();
    names.iter().flat_map(ends).for_each(|end| *uses.entry(end).or_default() += 1);
    let shortest = |name: &Name| ends(name).into_iter().find(|end| !end.is_empty() && uses[end] == 1);
    names.iter().map(|name| shortest(name).unwrap_or_else(|| name.clone())).collect()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Service<'a> {
    System(usize),
    Unwatched(&'a str),
}

/// The systems that a label may stand for. It may be `namespace/name`, or a host such as `name.namespace.svc`.
fn candidates<'a>(label: &'a str, names: &[Name]) -> Vec<Service<'a>> {
    let mut host = label.split(['.', ':']);
    let (first, second) = (host.next().unwrap_or(label), host.next().unwrap_or_default());
    let spellings = [
        label,
        &label.replace('/', ":"),
        &format!("{second}:{first}"),
        label.rsplit('/').next().unwrap_or(label),
        first,
    ];
    let exact = names.iter().position(|name| **name == *label).map(|index| vec![Service::System(index)]);
    let ending = |end: &str| {
        Vec::from_iter(
            (0..names.len()).filter(|&index| ends_in_part(&names[index], end)).map(Service::System),
        )
    };
    exact
        .or_else(|| spellings.into_iter().map(ending).find(|found| !found.is_empty()))
        .unwrap_or(vec![Service::Unwatched(label)])
}

/// By callee, its callers. A name that several namespaces have is paired with the other end's nearest namesake.
fn resolve<'a>(names: &[Name], edges: &'a [Edge]) -> BTreeMap<Service<'a>, BTreeSet<Service<'a>>> {
    let nearness = |a: Service, b: Service| match (a, b) {
        (Service::System(a), Service::System(b)) => {
            let (a, b) = (names[a].rsplit(':').skip(1), names[b].rsplit(':').skip(1));
            a.zip(b).take_while(|(a, b)| a == b).count()
        }
        _ => 0,
    };
    let mut callers = BTreeMap::<_, BTreeSet<_>>::new();
    for (caller, callee) in edges {
        let callees = candidates(callee, names);
        for caller in candidates(caller, names) {
            let nearest = callees.iter().map(|&callee| nearness(caller, callee)).max();
            for &callee in callees.iter().filter(|&&callee| Some(nearness(caller, callee)) == nearest) {
                callers.entry(callee).or_default().insert(caller);
            }
        }
    }
    callers
}

impl Graph {
    /// `rates` has each system's requests a second, or `None` where they are not counted.
    pub fn new(names: &[Name], rates: &[Option<f64>], edges: &[Edge]) -> Self {
        let direct = resolve(names, edges);
        let counted_callers = |system: usize| {
            let (mut open, mut seen, mut found) =
                (vec![Service::System(system)], BTreeSet::new(), BTreeSet::new());
            while let Some(service) = open.pop() {
                for &caller in direct.get(&service).into_iter().flatten() {
                    match caller {
                        Service::System(index) if rates[index].is_some() => _ = found.insert(index),
                        _ if seen.insert(caller) => open.push(caller),
                        _ => {}
                    }
                }
            }
            Vec::from_iter(found)
        };
        let unwatched = direct.iter().filter_map(|(callee, callers)| match callee {
            Service::Unwatched(name) if matches!(callers.first(), Some(Service::System(_))) => {
                Some(name.to_string())
            }
            _ => None,
        });
        let mut graph = Self {
            callers: (0..names.len()).map(counted_callers).collect(),
            cut: vec![Vec::new(); names.len()],
            order: Vec::new(),
            unwatched: unwatched.collect(),
        };
        // A cycle that nothing calls is entered at its busiest system.
        let mut starts: Vec<usize> = (0..names.len()).collect();
        let rate = |system: usize| rates[system].unwrap_or(0.0);
        starts.sort_by(|&a, &b| {
            let is_called = |system: usize| graph.callers[system].iter().any(|&caller| caller != system);
            is_called(a).cmp(&is_called(b)).then(rate(b).total_cmp(&rate(a))).then(names[a].cmp(&names[b]))
        });
        graph.sort(&starts);
        graph
    }

    /// Sorts topologically, and cuts each call to a system that is still being searched from.
    fn sort(&mut self, starts: &[usize]) {
        let mut callees = vec![Vec::new(); starts.len()];
        for &callee in starts.iter().rev() {
            self.callers[callee].iter().for_each(|&caller| callees[caller].push(callee));
        }
        let (mut is_seen, mut path) = (vec![false; starts.len()], Vec::new());
        for &start in starts {
            path.extend((!std::mem::replace(&mut is_seen[start], true)).then_some(start));
            while let Some(&caller) = path.last() {
                match callees[caller].pop() {
                    None => self.order.extend(path.pop()),
                    Some(callee) if path.contains(&callee) => {
                        self.callers[callee].retain(|&other| other != caller);
                        self.cut[callee].push(caller);
                    }
                    Some(callee) => {
                        path.extend((!std::mem::replace(&mut is_seen[callee], true)).then_some(callee))
                    }
                }
            }
        }
        self.order.reverse();
    }

    /// A system and all that it calls, however indirectly, with callers first.
    pub fn downstream(&self, system: usize) -> Vec<usize> {
        let mut is_reached = vec![false; self.order.len()];
        let reaches = |&other: &usize| {
            is_reached[other] =
                other == system || self.callers[other].iter().any(|&caller| is_reached[caller]);
            is_reached[other]
        };
        self.order.iter().copied().filter(reaches).collect()
    }

    /// A system and all that call it, however indirectly, with callers first.
    pub fn upstream(&self, system: usize) -> Vec<usize> {
        let mut is_reached = vec![false; self.order.len()];
        is_reached[system] = true;
        for &other in self.order.iter().rev() {
            if is_reached[other] {
                self.callers[other].iter().for_each(|&caller| is_reached[caller] = true);
            }
        }
        self.order.iter().copied().filter(|&other| is_reached[other]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn graph(names: &str, edges: &str) -> Graph {
        let names: Vec<Name> = names.split(' ').map(Name::from).collect();
        let edges: Vec<Edge> = edges
            .split(' ')
            .filter_map(|edge| edge.split_once('>'))
            .map(|(a, b)| (a.into(), b.into()))
            .collect();
        let rates: Vec<_> = names.iter().map(|name| (**name != *"db").then_some(1.0)).collect();
        Graph::new(&names, &rates, &edges)
    }

    #[test]
    fn an_unwatched_hop_is_bridged_and_named() {
        let found = graph("db api web", "user>web web>proxy proxy>api api>db api>bank");
        assert_eq!((found.callers, found.order), (vec![vec![1], vec![2], vec![]], vec![2, 1, 0]));
        assert_eq!(found.unwatched, ["bank", "proxy"]);
    }

    #[test]
    fn a_cycle_is_cut_at_the_call_back_towards_the_entry() {
        let found = graph("a b web", "web>b b>a a>b a>a");
        assert_eq!(
            (found.callers, found.cut),
            (vec![vec![1], vec![2], vec![]], vec![vec![0], vec![0], vec![]])
        );
    }

    #[test]
    fn namesakes_call_within_their_own_namespace() {
        let found = graph("k:dev:web k:dev:api k:prod:web j:prod:api", "web>api");
        assert_eq!(found.callers, [vec![], vec![0], vec![], vec![2]]);
        assert_eq!(graph("web k:dev:api k:prod:api", "web>api.prod.svc:80").callers[1..], [vec![], vec![0]]);
    }

    #[test]
    fn a_system_is_found_by_the_end_of_its_name() {
        let names = ["k:shop:cart", "k:shop:minicart", "k:a:web", "k:b:web"];
        let find = |name| find_system(name, names.into_iter());
        assert_eq!([find("cart"), find("icart"), find("b:web")], [Ok(0), Ok(1), Ok(3)]);
        assert!(find("web").unwrap_err().contains("any of k:a:web, k:b:web"));
        assert!(find("crat").unwrap_err().ends_with("Did you mean \"cart\"?"));
        assert_eq!(
            short_names(&names.map(Name::from)),
            ["cart", "minicart", "a:web", "b:web"].map(Name::from)
        );
    }
}
