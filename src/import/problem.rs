//! Why a file cannot be read.

/// A cause, with the file and the line where they are known.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{file}{}: {cause}", line.map(|line| format!(":{line}")).unwrap_or_default())]
pub struct Problem {
    file: String,
    line: Option<u64>,
    cause: String,
}

impl Problem {
    pub(super) fn at(line: u64, cause: impl Into<String>) -> Self {
        Self { line: Some(line), ..Self::whole(cause) }
    }

    pub(super) fn whole(cause: impl Into<String>) -> Self {
        Self { file: String::new(), line: None, cause: cause.into() }
    }

    pub(super) fn in_file(self, file: &str) -> Self {
        Self { file: file.into(), ..self }
    }
}
