//! Values of flags that several commands share.

use crate::telemetry::parse_duration;

/// `NAME=NUMBER`. The name may hold any character, `=` too.
#[derive(Debug, Clone, PartialEq)]
pub struct Setting {
    pub name: String,
    pub value: f64,
}

pub fn amount(text: &str) -> Result<f64, String> {
    let value = text.trim().parse().ok().filter(|value: &f64| value.is_finite() && *value >= 0.0);
    value.ok_or_else(|| format!("`{text}` is not a number of 0 or more"))
}

pub fn share(text: &str) -> Result<f64, String> {
    amount(text)
        .ok()
        .filter(|&share| share <= 1.0)
        .ok_or_else(|| format!("`{text}` is not a number from 0 to 1"))
}

pub fn setting(text: &str) -> Result<Setting, String> {
    let (name, value) = text.rsplit_once('=').ok_or("write a name, `=` and a number")?;
    Ok(Setting { name: name.into(), value: amount(value)? })
}

pub fn positive_setting(text: &str) -> Result<Setting, String> {
    Some(setting(text)?)
        .filter(|setting| setting.value > 0.0)
        .ok_or_else(|| "the number must be more than 0".into())
}

/// Seconds, from `90`, `500ms` or `2h`.
pub fn duration(text: &str) -> Result<f64, String> {
    let seconds = parse_duration(text)?;
    (1e-3..1e9)
        .contains(&seconds)
        .then_some(seconds)
        .ok_or_else(|| "it must be from a millisecond to 30 years".into())
}
