//! The demo's classes and its timetable.
//!
//! A server is half busy with 18 req/s at 10 ms and 2 req/s at 160 ms. Traffic grows by a fifth, all of it in the
//! second class, which takes the load to 114%. Here every rate is ten times higher and every cost ten times lower.
//! The same happens to a pool of threads whose requests mostly wait.

/// What the server runs out of.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Limit {
    /// Requests compute on one core
    #[default]
    Cpu,
    /// Requests hold one of 32 threads while they wait, and the CPU stays nearly idle
    Threads,
    /// Requests pass through two idle services, and compute in a third
    Downstream,
}

/// A service that passes requests on.
pub struct Relay {
    pub name: &'static str,
    /// Each class, the class that it calls in the next service, and how often.
    pub routes: [(&'static str, &'static str, usize); 2],
}

/// From the entry on. The last calls the server.
pub static RELAYS: [Relay; 2] = [
    Relay { name: "gateway", routes: [("browse", "item", 1), ("search", "find", 2)] },
    Relay { name: "catalog", routes: [("item", "light", 1), ("find", "heavy", 1)] },
];

/// The traffic at the gateway that gives the server its [`CLASSES`].
const ENTRY_CLASSES: [Class; 2] = [
    Class { name: "browse", ..CLASSES[0] },
    Class {
        name: "search",
        load: 2.0 * CLASSES[1].load,
        steady_rate: CLASSES[1].steady_rate / 2.0,
        peak_rate: CLASSES[1].peak_rate / 2.0,
    },
];

pub const THREADS: usize = 32;

impl Limit {
    /// The resource's name.
    pub fn name(self) -> &'static str {
        match self {
            Self::Cpu | Self::Downstream => "cpu",
            Self::Threads => "threads",
        }
    }

    /// The name of the system that fills.
    pub fn system(self) -> &'static str {
        if self == Self::Downstream { "database" } else { "demo" }
    }

    /// The services in front of it.
    pub fn relays(self) -> &'static [Relay] {
        if self == Self::Downstream { &RELAYS } else { &[] }
    }

    /// What the clients send.
    pub fn traffic(self) -> &'static [Class; 2] {
        if self == Self::Downstream { &ENTRY_CLASSES } else { &CLASSES }
    }

    /// The seconds for which a request of a class keeps the core or a thread.
    pub fn demand(self, class: &Class) -> f64 {
        class.load * if self == Self::Threads { THREADS as f64 } else { 1.0 }
    }

    /// What a cost is of, in a sentence.
    pub fn unit(self) -> &'static str {
        match self {
            Self::Cpu | Self::Downstream => "CPU",
            Self::Threads => "a thread",
        }
    }
}

/// A kind of request.
pub struct Class {
    pub name: &'static str,
    /// The share of the server's capacity that one request a second takes.
    pub load: f64,
    pub steady_rate: f64,
    pub peak_rate: f64,
}

pub const CLASSES: [Class; 2] = [
    Class { name: "light", load: 0.001, steady_rate: 180.0, peak_rate: 180.0 },
    Class { name: "heavy", load: 0.016, steady_rate: 20.0, peak_rate: 60.0 },
];

/// The index of the class that grows.
pub const HEAVY: usize = 1;

/// Seconds from the start.
pub const GROWTH_STARTS: f64 = 45.0;
pub const GROWTH_ENDS: f64 = 155.0;
pub const END: f64 = 165.0;

impl Class {
    /// The mean rate `time` seconds from the start. After the end it is steady again.
    pub fn rate(&self, time: f64) -> f64 {
        let grown =
            if time > END { 0.0 } else { ((time - GROWTH_STARTS) / (GROWTH_ENDS - GROWTH_STARTS)).max(0.0) };
        self.steady_rate + grown.min(1.0) * (self.peak_rate - self.steady_rate)
    }
}

/// The share of its capacity that the traffic at `time` asks of the server.
pub fn load(time: f64) -> f64 {
    CLASSES.iter().map(|class| class.rate(time) * class.load).sum()
}

/// The load that one average cost a request would give at `time`.
pub fn single_class_load(time: f64) -> f64 {
    let requests = |time| CLASSES.iter().map(|class| class.rate(time)).sum::<f64>();
    load(0.0) * requests(time) / requests(0.0)
}

/// When the load passes 100%.
pub fn overload_time() -> f64 {
    GROWTH_STARTS + (GROWTH_ENDS - GROWTH_STARTS) * (1.0 - load(0.0)) / (load(GROWTH_ENDS) - load(0.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fifth_more_traffic_takes_the_load_from_half_to_114_percent() {
        let figures =
            [load(0.0), load(GROWTH_STARTS), load(overload_time()), load(END), single_class_load(END)];
        assert_eq!(figures.map(|load| (load * 100.0).round()), [50.0, 50.0, 100.0, 114.0, 60.0]);
    }
}
