//! Choosing a method, and saying what it can and cannot do for a model.

use super::capacity::check_slos;
use super::layers::highest_pool_load;
use super::network::{ALMOST_FULL, Network, Stream};
use super::tabulate::{Measures, Provenance, tabulate};
use super::{Error, Latencies, Method, Model, Options, Solution, simulation};

/// The steps that [`Method::Auto`] spends on the means of closed classes: about a third of a second.
const BUDGET: f64 = 3e8;

/// Solves a model for every index.
///
/// ```
/// use loadline::queueing::*;
///
/// let stations = vec![Station::new("cpu", Discipline::Ps).with_servers(4.0)];
/// let model = Model::new(stations, vec![Class::closed("staff", 200.0, 5.0, vec![Visit::new(0, 0.08)])]);
/// let exact = solve(&model, &Options::default())?;
/// assert!(exact.exact && exact.method == "exact MVA");
///
/// let mut options = Options::new(Method::Simulation);
/// options.requests = 50_000;
/// let simulated = solve(&model, &options)?;
/// assert!((simulated.classes[0].throughput / exact.classes[0].throughput - 1.0).abs() < 0.02);
/// # Ok::<(), Error>(())
/// ```
///
/// # Errors
///
/// [`Error::Invalid`] for a model or an objective that makes no sense. [`Error::Refused`], at once, when the method
/// does not apply or would take more than about ten seconds; [`Method::Auto`] is never refused.
pub fn solve(model: &Model, options: &Options) -> Result<Solution, Error> {
    model.validate()?;
    check_slos(model, &options.slos)?;
    let network = Network::new(model);
    let stable = !network.centers.iter().any(|center| center.saturated())
        && (model.pools.is_empty() || highest_pool_load(model) < ALMOST_FULL);
    if options.method == Method::Simulation && stable {
        let run = simulation::run(&network, model, options)?;
        let mut notes = vec![format!(
            "The simulation measured {} requests with the seed {}.",
            options.requests, options.seed
        )];
        if run.is_short(&network) {
            notes.push(
                "It was short next to the bursts or the queues' memory, so its intervals are too narrow."
                    .into(),
            );
        }
        let provenance = Provenance {
            method: "simulation".into(),
            exact: false,
            percentiles_exact: false,
            notes,
            pool_loads: vec![0.0; model.pools.len()],
        };
        return Ok(tabulate(model, &network, options, &run, provenance));
    }
    let latencies = Latencies::of_valid(model, options.method, BUDGET)?;
    let mut provenance = provenance(model, &latencies);
    match options.method {
        Method::Exact if !provenance.exact && stable => {
            let reason = format!("this model has no exact solution here. {}", provenance.notes.join(" "));
            return Err(Error::Refused {
                reason: reason.trim_end_matches('.').into(),
                instead: Method::Auto,
            });
        }
        Method::Simulation => {
            provenance.notes.push("An unstable model has no steady state, so it was not simulated.".into())
        }
        Method::Schweitzer | Method::Linearizer if !network.streams.iter().any(Stream::is_closed) => {
            provenance
                .notes
                .push(format!("The method `{}` is for closed classes, and there are none.", options.method));
        }
        _ => {}
    }
    Ok(tabulate(model, &network, options, &latencies, provenance))
}

fn provenance(model: &Model, latencies: &Latencies) -> Provenance {
    let network = latencies.network();
    let bursty = network.states() > 1;
    let pool_loads = (0..model.pools.len()).map(|pool| latencies.pool_load(pool)).collect();
    if network.centers.len() > model.stations.len() {
        let closed = (0..model.classes.len()).any(|class| model.arrival_rate(class).is_none());
        let notes = [
            Some("Product form does not hold where requests hold a slot while they queue.".into()),
            closed.then(|| {
                "Beside a pool, closed classes are solved as open ones; check them by simulation.".into()
            }),
        ];
        let (method, notes) = ("flow-equivalent servers".into(), notes.into_iter().flatten().collect());
        return Provenance { method, exact: false, percentiles_exact: false, notes, pool_loads };
    }
    if latencies.is_single_queue() {
        let method = if bursty { "matrix-geometric MMPP/M/1" } else { "open product form" }.into();
        return Provenance { method, exact: true, percentiles_exact: true, notes: Vec::new(), pool_loads };
    }
    let irregular: Vec<usize> = (0..network.centers.len()).filter(|&k| !network.in_product_form(k)).collect();
    let names: Vec<&str> = irregular.iter().map(|&station| model.stations[station].name.as_str()).collect();
    let notes = [
        (!names.is_empty()).then(|| {
            format!(
                "Product form does not hold at {}: FCFS needs one exponential service time for all classes.",
                names.join(", ")
            )
        }),
        (!names.is_empty() && latencies.closed_method().is_some())
            .then(|| "With closed classes such a station can be far off; check it by simulation.".into()),
        bursty.then(|| "Product form does not hold under bursty arrivals.".into()),
        latencies
            .closed_method()
            .map(|_| "Percentiles with closed classes are approximate: they are fitted to the means.".into()),
        (bursty && latencies.closed_method().is_some())
            .then(|| "The closed classes' means take the bursts at their mean rate.".into()),
        (network.streams.iter().any(|stream| !network.blocked(stream))
            && network.centers.iter().any(|c| c.saturated()))
        .then(|| {
            "Classes that avoid the saturated station are solved as if it passed on all that it is offered."
                .into()
        }),
    ];
    let (method, exact) = match (latencies.closed_method(), &irregular[..]) {
        (Some(Method::Exact), others) => ("exact MVA", !bursty && others.is_empty()),
        (Some(Method::Linearizer), _) => ("Linearizer", false),
        (Some(_), _) => ("Bard–Schweitzer", false),
        (None, _) if bursty => ("Markov-modulated decomposition", false),
        (None, []) => ("open product form", true),
        (None, &[station]) if sees_poisson_arrivals_last(network, station) => ("Pollaczek–Khinchine", true),
        (None, _) => ("M/G/c decomposition", false),
    };
    Provenance {
        method: method.into(),
        exact,
        percentiles_exact: false,
        notes: notes.into_iter().flatten().collect(),
        pool_loads,
    }
}

/// Whether a station is one server that requests visit at most once, and after which none of them queues.
fn sees_poisson_arrivals_last(network: &Network, station: usize) -> bool {
    let last = |stream: &Stream| {
        let mut later = stream.visits.iter().skip_while(|visit| visit.station != station).skip(1);
        let once = stream.routing.is_none() && stream.works[station].visits <= 1.0;
        stream.works[station].visits == 0.0
            || (once && later.all(|visit| !network.centers[visit.station].queues()))
    };
    network.centers[station].servers == 1.0 && network.streams.iter().all(last)
}

impl Measures for Latencies {
    fn throughput(&self, class: usize) -> f64 {
        self.throughput(class).unwrap_or(0.0)
    }

    fn residence(&self, class: usize, station: usize) -> Option<f64> {
        self.residence(class, station)
    }

    fn pool_wait(&self, class: usize, pool: usize) -> Option<f64> {
        self.pool_wait(class, pool)
    }

    fn percentile(&self, class: Option<usize>, quantile: f64) -> Option<f64> {
        class.map_or_else(|| self.overall_percentile(quantile), |class| self.percentile(class, quantile))
    }

    fn exceeds(&self, class: Option<usize>, time: f64) -> Option<f64> {
        class.map_or_else(|| self.overall_exceeds(time), |class| self.exceeds(class, time))
    }
}
