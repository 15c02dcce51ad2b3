//! What keeps a system from being read, or makes its samples poorer.

use std::fmt;

use crate::window::Name;

/// The message stays the same while its cause lasts, and may have a second line of advice.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fault {
    pub kind: FaultKind,
    pub message: String,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum FaultKind {
    /// A page or a server could not be read, so nothing is known of what exists there.
    Unread,
    /// The source answered, and has no series for a selector.
    Absent,
    /// The pool of this name has no limit, so it is in no sample.
    Unbounded(Name),
    /// Series are there, and cannot be taken as they are.
    Flawed,
}

impl FaultKind {
    pub fn saying(self, message: impl Into<String>) -> Fault {
        Fault { kind: self, message: message.into() }
    }
}

impl<T: Into<String>> From<T> for Fault {
    fn from(message: T) -> Self {
        FaultKind::Flawed.saying(message)
    }
}

/// For any command but `check`, which gives advice of its own.
impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let advice = if self.kind == FaultKind::Absent { "\n`loadline check` says why." } else { "" };
        write!(out, "{}{advice}", self.message)
    }
}
