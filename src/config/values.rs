//! Values that may be written in two ways.

use std::fmt;
use std::marker::PhantomData;

use serde::Deserialize;
use serde::de::{self, Deserializer, MapAccess, Visitor, value::MapAccessDeserializer};

/// A number, which may stand in quotes, as templates write it.
#[derive(Clone, Copy)]
pub struct Number(pub f64);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        number(text.trim())?
            .map(Self)
            .ok_or_else(|| de::Error::custom(format!("`{text}` is not a plain number")))
    }
}

/// A number, or a metric that gives it.
pub enum Amount {
    Number(f64),
    Metric(String),
}

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let text = text.trim();
        // Kubernetes writes half a core as 500m.
        let thousandths =
            || text.strip_suffix('m')?.parse::<u32>().ok().map(|count| f64::from(count) / 1000.0);
        Ok(number(text)?.or_else(thousandths).map_or_else(|| Self::Metric(text.into()), Self::Number))
    }
}

fn number<E: de::Error>(text: &str) -> Result<Option<f64>, E> {
    if text.contains(',') && text.replace(',', ".").parse::<f64>().is_ok() {
        return Err(E::custom(format!("`{text}` has a comma\nWrite a decimal point, and no separators.")));
    }
    Ok(text.parse().ok())
}

/// Plain text, or the long form of the same setting.
pub enum TextOr<T> {
    Text(String),
    Full(T),
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for TextOr<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TextOrVisitor(PhantomData))
    }
}

struct TextOrVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for TextOrVisitor<T> {
    type Value = TextOr<T>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("text in quotes, or a mapping")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        Ok(TextOr::Text(text.into()))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Self::Value, E> {
        Ok(TextOr::Text(number.to_string()))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
        T::deserialize(MapAccessDeserializer::new(map)).map(TextOr::Full)
    }
}
