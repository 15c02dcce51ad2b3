//! The labels of a series.

use std::borrow::Cow;
use std::collections::BTreeMap;

/// The label under which PromQL keeps a metric's name.
pub const NAME_LABEL: &str = "__name__";

/// The labels that loadline puts on its own metrics.
pub const RESERVED_LABELS: [&str; 9] =
    ["system", "class", "resource", "alert", "state", "percentile", "method", "le", "quantile"];

/// Labels that can be looked up, wherever they were read from.
pub trait Labels {
    /// The value of a label. As in PromQL, a label that is absent is empty.
    fn value(&self, name: &str) -> Cow<'_, str>;

    /// Calls `visit` with each name and value.
    fn each(&self, visit: &mut dyn FnMut(&str, &str));
}

/// Labels that own their text.
pub type LabelMap = BTreeMap<String, String>;

impl Labels for LabelMap {
    fn value(&self, name: &str) -> Cow<'_, str> {
        self.get(name).map_or("", String::as_str).into()
    }

    fn each(&self, visit: &mut dyn FnMut(&str, &str)) {
        self.iter().for_each(|(name, value)| visit(name, value));
    }
}

/// A 64-bit FNV-1a hash of some texts. It is stored with samples, so it must never change.
pub fn stable_hash<T: AsRef<str>>(texts: impl IntoIterator<Item = T>) -> u64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    texts
        .into_iter()
        .fold(0xcbf2_9ce4_8422_2325, |hash, text| text.as_ref().bytes().chain([0xff]).fold(hash, step))
}

/// Whether PromQL takes this label name without quotes.
pub fn is_plain_name(name: &str) -> bool {
    name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// Labels for tests, from `"a=1 b=2"`.
#[cfg(test)]
pub fn labels(text: &str) -> LabelMap {
    text.split_whitespace()
        .filter_map(|pair| pair.split_once('='))
        .map(|(k, v)| (k.into(), v.into()))
        .collect()
}
