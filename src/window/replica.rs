//! The replicas that count a system's requests, during one interval.

use super::Name;

/// One process or pod of a system.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Replica {
    /// A hash of its address or labels, the same from one sample to the next and in [`super::ReplicaSample::id`].
    pub id: u64,
    /// Its pod or address, for messages. It is the user's text, and is not stored.
    pub name: Name,
    pub state: ReplicaState,
    pub release: Option<Name>,
    pub zone: Option<Name>,
    /// Its own requests. `None` where they are not known, as in the interval in which it appeared or restarted.
    pub requests: Option<Vec<ReplicaRequests>>,
}

/// Where a replica is in its life.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ReplicaState {
    #[default]
    Serving,
    /// It is new or has restarted, and still works harder for a request than the others do.
    Starting,
    /// It is taken to serve on, though its metrics are missing, late or stale.
    Unread,
    /// It has ended. Only the first sample without it lists it.
    Gone,
}

/// One replica's requests of one class, a second. A class that is not listed had none there.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ReplicaRequests {
    pub class: Name,
    pub served: f64,
    pub failed: f64,
    pub refused: f64,
}

impl ReplicaRequests {
    /// With any outcome.
    pub fn completed(&self) -> f64 {
        self.served + self.failed + self.refused
    }
}

impl Replica {
    /// Whether it takes a share of the traffic, as far as is known.
    pub fn is_present(&self) -> bool {
        self.state != ReplicaState::Gone
    }

    /// The requests that it served a second, of all classes.
    pub fn served(&self) -> Option<f64> {
        Some(self.requests.as_ref()?.iter().map(|own| own.served).sum())
    }

    /// Its requests a second, of all classes and outcomes.
    pub fn rate(&self) -> Option<f64> {
        Some(self.requests.as_ref()?.iter().map(ReplicaRequests::completed).sum())
    }
}

/// How many replicas were in each state.
#[derive(Debug, Clone, Default, PartialEq, serde::Serialize)]
pub struct Attendance {
    /// In any state but gone.
    pub present: usize,
    pub starting: usize,
    pub unread: usize,
    /// The names of the first few that are unread.
    pub unread_names: Vec<Name>,
}

impl Attendance {
    const MOST_NAMED: usize = 3;

    pub(super) fn of(replicas: &[Replica]) -> Self {
        let that_are = |state| replicas.iter().filter(move |replica| replica.state == state);
        let names = that_are(ReplicaState::Unread).map(|replica| replica.name.clone());
        Self {
            present: replicas.iter().filter(|replica| replica.is_present()).count(),
            starting: that_are(ReplicaState::Starting).count(),
            unread: that_are(ReplicaState::Unread).count(),
            unread_names: names.filter(|name| !name.is_empty()).take(Self::MOST_NAMED).collect(),
        }
    }
}
