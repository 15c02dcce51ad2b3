//! The answer to a scenario. It serializes as the JSON of `loadline plan`, where what is unknown or unbounded is `null`.

use serde::Serialize;

use crate::calibrate::Estimate;
use crate::window::Name;

/// From the best to the worst.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Fits,
    /// Within the autoscalers' bounds.
    FitsAfterScaling,
    #[default]
    Unknown,
    DoesNotFit,
}

impl Verdict {
    pub fn in_words(self) -> &'static str {
        match self {
            Self::Fits => "fits",
            Self::FitsAfterScaling => "fits after scaling",
            Self::Unknown => "unknown",
            Self::DoesNotFit => "does not fit",
        }
    }
}

#[derive(Debug, Clone, Serialize)]
pub struct Plan {
    pub name: Option<String>,
    /// The scenario in words.
    pub question: String,
    pub verdict: Verdict,
    /// The verdict and its main reason, in a sentence.
    pub answer: String,
    /// The gravest first.
    pub actions: Vec<String>,
    pub target: f64,
    pub lost_zone: Option<Name>,
    /// Soonest full first.
    pub systems: Vec<SystemPlan>,
    /// All traffic at the entries, growing in proportion.
    pub mix: TrafficPlan,
    /// The same for each entry by itself.
    pub entries: Vec<EntryPlan>,
    pub classes: Vec<ClassPlan>,
    /// What was assumed, and what was left out.
    pub notes: Vec<String>,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct SystemPlan {
    /// Its place in the application.
    #[serde(skip)]
    pub index: usize,
    pub name: Name,
    pub short_name: Name,
    /// The systems that call it.
    pub callers: Vec<Name>,
    pub verdict: Verdict,
    pub action: Option<String>,
    /// Why it has no load, or no verdict.
    pub unknown: Option<String>,
    /// When its usual peak is, on its own clock.
    pub peak: Option<String>,
    /// In the scenario, before any autoscaler acts. 0 if it is down.
    pub replicas: Option<usize>,
    pub min_replicas: Option<usize>,
    pub max_replicas: Option<usize>,
    pub single_point_of_failure: bool,
    /// The fullest.
    pub resource: Option<Name>,
    pub load: Option<Estimate>,
    /// `None` where replicas are not the remedy.
    pub needed_replicas: Option<usize>,
    /// In each replica.
    pub cores: Option<f64>,
    /// Over all replicas.
    pub needed_cores: Option<f64>,
    pub days_left: Option<Estimate>,
    pub days_to_target: Option<Estimate>,
    /// Why `days_left` is `None`.
    pub no_days_left: Option<NoDays>,
    /// Measured, as a share of today's load in 30 days.
    pub monthly_growth: Option<Estimate>,
    pub settings: Option<WorkloadSettings>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum NoDays {
    /// Not within two years.
    Never,
    Unknown,
}

/// What to set for one workload.
#[derive(Debug, Clone, Serialize)]
pub struct WorkloadSettings {
    /// The fewest that carry the traffic from which the scenario starts, without one zone.
    pub min_replicas: usize,
    /// The most that the scenario needs.
    pub max_replicas: usize,
    /// The share of a replica's cores at which the loss of a zone takes the rest to the target.
    pub hpa_target: Option<f64>,
    /// The cores that were idle in every quarter of an hour.
    pub unused_cores: Option<f64>,
    /// `None` where none is exported, and three are assumed.
    pub zones: Option<usize>,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct TrafficPlan {
    /// Requests a second in the scenario, and in what that starts from.
    pub rate: f64,
    pub base_rate: f64,
    /// With the replicas of the scenario.
    #[serde(flatten)]
    pub limit: Limit,
    /// With the most replicas that the autoscalers allow.
    pub at_max_replicas: Limit,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct Limit {
    /// `None` if it depends on a system that is not known.
    pub saturation_rate: Option<Estimate>,
    pub limited_by: Option<Name>,
    /// Those systems.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unknown: Vec<Name>,
    /// What the other systems then allow.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_most: Option<f64>,
}

#[derive(Debug, Clone, Serialize)]
pub struct EntryPlan {
    pub name: Name,
    #[serde(flatten)]
    pub traffic: TrafficPlan,
}

/// A class by which traffic comes in. Its limits are with the other classes unchanged.
#[derive(Debug, Clone, Serialize)]
pub struct ClassPlan {
    pub name: Name,
    pub system: Name,
    #[serde(flatten)]
    pub traffic: TrafficPlan,
    /// The mean, with all that it calls. Infinite if one of those is overloaded.
    pub response_time: Option<Estimate>,
    /// The same once every system has what it needs.
    pub response_time_after_scaling: Option<Estimate>,
}
