//! Places in a document, and their lines.

use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

/// The way from the top of a document to a value: `Place::root().key("systems").index(0)`.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Place(Vec<Step>);

#[derive(Debug, Clone, PartialEq)]
enum Step {
    Key(String),
    Index(usize),
}

/// The message of the error that ends a search.
const FOUND: &str = "the place was found";

impl Place {
    /// The whole document.
    pub fn root() -> Self {
        Self::default()
    }

    /// The value of a key of this mapping.
    pub fn key(&self, key: &str) -> Self {
        self.then(Step::Key(key.into()))
    }

    /// An item of this list.
    pub fn index(&self, index: usize) -> Self {
        self.then(Step::Index(index))
    }

    fn then(&self, step: Step) -> Self {
        Self(self.0.iter().cloned().chain([step]).collect())
    }

    /// The keys on the way, outermost first.
    pub(super) fn keys(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.iter().filter_map(|step| match step {
            Step::Key(key) => Some(key.as_str()),
            Step::Index(_) => None,
        })
    }

    /// The YAML crate gives positions only with errors, so this walks to the place and fails there.
    pub(super) fn line_in(&self, text: &str) -> Option<usize> {
        (1..=self.0.len()).rev().find_map(|depth| {
            let error =
                Search(&self.0[..depth]).deserialize(serde_yaml::Deserializer::from_str(text)).err()?;
            error.location().filter(|_| error.to_string().contains(FOUND)).map(|location| location.line())
        })
    }
}

struct Search<'a>(&'a [Step]);

impl<'de> DeserializeSeed<'de> for Search<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Search<'_> {
    type Value = ();

    /// A scalar is refused with this text.
    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(if self.0.is_empty() { FOUND } else { "a mapping or a list" })
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        let Some((step, rest)) = self.0.split_first() else { return Err(de::Error::custom(FOUND)) };
        if let Step::Index(index) = step {
            for _ in 0..*index {
                items.next_element::<IgnoredAny>()?;
            }
            items.next_element_seed(Search(rest))?;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        let Some((step, rest)) = self.0.split_first() else { return Err(de::Error::custom(FOUND)) };
        let Step::Key(name) = step else { return Ok(()) };
        while let Some(wanted) = entries.next_key_seed(KeySearch { name, last: rest.is_empty() })? {
            if wanted {
                return entries.next_value_seed(Search(rest));
            }
            entries.next_value::<IgnoredAny>()?;
        }
        Ok(())
    }
}

/// Fails on the key itself when it is the last step, since its value may start on a later line.
struct KeySearch<'a> {
    name: &'a str,
    last: bool,
}

impl<'de> DeserializeSeed<'de> for KeySearch<'_> {
    type Value = bool;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<bool, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl Visitor<'_> for KeySearch<'_> {
    type Value = bool;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a key")
    }

    fn visit_str<E: de::Error>(self, key: &str) -> Result<bool, E> {
        if key == self.name && self.last { Err(E::custom(FOUND)) } else { Ok(key == self.name) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_place_that_the_file_lacks_takes_the_line_of_its_parent() {
        let text = "a: 1\nlist:\n  - x\n  - inner:\n      deep: 2\n";
        let list = Place::root().key("list");
        assert_eq!(list.line_in(text), Some(2));
        assert_eq!(list.index(0).line_in(text), Some(3));
        assert_eq!(list.index(1).key("inner").key("deep").line_in(text), Some(5));
        assert_eq!(list.index(1).key("absent").line_in(text), Some(4));
        assert_eq!(Place::root().key("absent").line_in(text), None);
    }
}
