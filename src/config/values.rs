//! Values that may be written in two ways.

use std::fmt;
use std::marker::PhantomData;

use serde::Deserialize;
use serde::de::{self, Deserializer, MapAccess, Visitor, value::MapAccessDeserializer};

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
        match text.parse().ok().or_else(thousandths) {
            Some(number) => Ok(Self::Number(number)),
            None if text.replace(',', ".").parse::<f64>().is_ok() => Err(de::Error::custom(format!(
                "`{text}` has a comma\nWrite a decimal point, and no separators."
            ))),
            None => Ok(Self::Metric(text.into())),
        }
    }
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
        out.write_str("text in quotes, or a mapping such as `{ values: [a] }`")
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
