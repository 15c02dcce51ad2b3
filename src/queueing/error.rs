//! Why a model cannot be solved.

use std::fmt;

use super::Method;

/// Why a model cannot be solved. Instability is not among the reasons: it is a result.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A part of the model makes no sense.
    #[error("{place}: {reason}")]
    #[non_exhaustive]
    Invalid {
        /// The part.
        place: Place,
        /// Its field that is wrong, such as `servers`, if one alone is.
        field: Option<&'static str>,
        /// What is wrong with it.
        reason: String,
    },
    /// The method asked for does not apply to the model, or would take too long.
    #[error("{reason}; use the method `{instead}`")]
    #[non_exhaustive]
    Refused {
        /// Why not.
        reason: String,
        /// A method that works.
        instead: Method,
    },
}

/// A part of a model.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// The model as a whole.
    Model,
    /// The station of this name.
    Station(String),
    /// The class of this name.
    Class(String),
    /// The arrival process.
    Mmpp,
    /// The list of percentiles.
    Percentiles,
    /// The latency objective at this index.
    Slo(usize),
    /// The pool of this name.
    Pool(String),
}

/// What is wrong with a part, before the part is named.
pub(super) struct Flaw {
    field: Option<&'static str>,
    reason: String,
}

impl Flaw {
    pub(super) fn of(field: &'static str, reason: impl Into<String>) -> Self {
        Self { field: Some(field), reason: reason.into() }
    }
}

impl<T: Into<String>> From<T> for Flaw {
    fn from(reason: T) -> Self {
        Self { field: None, reason: reason.into() }
    }
}

impl Place {
    pub(super) fn invalid(self, flaw: impl Into<Flaw>) -> Error {
        let Flaw { field, reason } = flaw.into();
        Error::Invalid { place: self, field, reason }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Model => write!(out, "model"),
            Self::Station(name) => write!(out, "station {name:?}"),
            Self::Pool(name) => write!(out, "pool {name:?}"),
            Self::Class(name) => write!(out, "class {name:?}"),
            Self::Mmpp => write!(out, "mmpp"),
            Self::Percentiles => write!(out, "percentiles"),
            Self::Slo(index) => write!(out, "SLO {}", index + 1),
        }
    }
}
