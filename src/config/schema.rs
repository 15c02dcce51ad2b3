//! The JSON Schema for editors, and the tests that hold it and the reference to the code.

use std::borrow::Cow;
use std::collections::BTreeSet;

use schemars::{JsonSchema, Schema, SchemaGenerator, generate::SchemaSettings, json_schema};
use serde_json::Value;

use super::file::File;
use super::values::{Amount, TextOr};
use super::yaml::{Entries, List, Seconds};

macro_rules! inline_schema {
    ($type:ty, $($parameter:ident)?, |$generator:pat_param| $schema:tt) => {
        impl$(<$parameter: JsonSchema>)? JsonSchema for $type {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> Cow<'static, str> {
                stringify!($type).into()
            }

            fn schema_id() -> Cow<'static, str> {
                std::any::type_name::<Self>().into()
            }

            fn json_schema($generator: &mut SchemaGenerator) -> Schema {
                json_schema!($schema)
            }
        }
    };
}

inline_schema!(Seconds,, |_| { "type": ["number", "string"], "minimum": 0, "pattern": "^[0-9.]" });
inline_schema!(Amount,, |_| { "type": ["number", "string"], "exclusiveMinimum": 0 });
inline_schema!(Entries<T>, T, |schemas| { "type": "object", "additionalProperties": schemas.subschema_for::<T>() });
inline_schema!(TextOr<T>, T, |schemas| { "anyOf": [{ "type": ["string", "integer"] }, schemas.subschema_for::<T>()] });
inline_schema!(List<T>, T, |schemas| { "type": ["array", "string"], "items": schemas.subschema_for::<T>() });

fn schema() -> Value {
    let mut schema = SchemaSettings::draft07().into_generator().into_root_schema_for::<File>();
    schema.insert("title".into(), "loadline".into());
    schema.to_value()
}

#[test]
fn the_published_schema_is_current() {
    let (path, current) =
        ("config/loadline.schema.json", serde_json::to_string_pretty(&schema()).unwrap() + "\n");
    if std::env::var_os("UPDATE_SCHEMA").is_some() {
        std::fs::write(path, &current).unwrap();
    }
    let published = std::fs::read_to_string(path).unwrap();
    assert!(published == current, "run `UPDATE_SCHEMA=1 cargo test --lib schema`");
}
