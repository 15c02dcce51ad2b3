//! What the parts of a model file share: keys with a default, and names that refer to something.

use serde::{Deserialize, Deserializer};

use crate::words::closest;

/// A key that has a default must not be left without a value, which would quietly mean the default.
pub fn given<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

/// The index of a name, or a message with the nearest one.
pub fn find<'a>(
    kind: &str,
    name: &str,
    names: impl Iterator<Item = &'a str> + Clone,
) -> Result<usize, String> {
    names.clone().position(|known| known == name).ok_or_else(|| match closest(name, names.clone()) {
        Some(meant) => format!("there is no {kind} `{name}`\nDid you mean `{meant}`?"),
        None => format!(
            "there is no {kind} `{name}`\nThe model has: {}.",
            names.take(20).collect::<Vec<_>>().join(", ")
        ),
    })
}
