//! Private parts that this package's benchmarks and fuzz targets reach. Not a stable interface.

pub use crate::import::{parse_arrivals, parse_samples};
pub use crate::telemetry::Labels;
pub use crate::telemetry::exposition::{Line, Parser, Visitor};

/// For the fleet benchmark.
pub mod daemon {
    pub use crate::daemon::process::allow_many_files;
    pub use crate::daemon::seed::store_history;
    pub use crate::window::{ClassSample, Histogram, ReplicaSample, ResourceSample, Sample};
}

/// For the solver benchmark.
pub mod arrivals {
    pub use crate::calibrate::arrivals::{Count, Trend, fit};
}

/// For the benchmark of a simulated month.
pub mod month {
    pub use crate::predict::{Monitor, Settings, Slo};
    pub use crate::window::{ClassSample, ResourceSample, Sample};
}

/// For the calibration benchmark.
pub mod calibration {
    pub use crate::calibrate::testing::{Scenario, study};
}

/// For the benchmark of releases.
pub mod releases {
    pub use crate::calibrate::releases::simulation::{Deploy, Strategy, Watched};
}
