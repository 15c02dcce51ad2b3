//! The JSON Schema for editors, and the tests that hold it and the reference to the code.

use std::borrow::Cow;
use std::collections::BTreeSet;

use schemars::{JsonSchema, Schema, SchemaGenerator, generate::SchemaSettings, json_schema};
use serde_json::Value;

use super::file::File;
use super::values::{Amount, Number, TextOr};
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
inline_schema!(Number,, |_| { "type": "number", "minimum": 0 });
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

#[test]
fn the_reference_lists_exactly_the_keys_of_each_section() {
    let (schema, reference) = (schema(), std::fs::read_to_string("docs/config.md").unwrap());
    let documented = |headings: &[&str]| -> BTreeSet<&str> {
        let sections = reference
            .split("\n#")
            .filter(|text| headings.contains(&text.lines().next().unwrap().trim_matches(['#', ' '])));
        sections.flat_map(str::lines).filter_map(|line| line.strip_prefix("| `")?.split('`').next()).collect()
    };
    let definitions =
        schema["definitions"].as_object().unwrap().iter().map(|(name, section)| (name.as_str(), section));
    for (name, section) in definitions.chain([("File", &schema)]) {
        let Some(keys) = section["properties"].as_object() else { continue };
        let headings = match name {
            "File" => vec!["Top level", "Settings"],
            "System" => vec![name, "Settings"],
            "Scrape" | "Prometheus" => vec![name, "Client"],
            "BasicAuth" => vec!["Basic auth"],
            "TlsConfig" => vec!["TLS config"],
            "Slo" => vec!["SLO"],
            _ => vec![name],
        };
        assert_eq!(documented(&headings), keys.keys().map(String::as_str).collect(), "{name}");
    }
}

#[test]
fn the_configs_in_the_manual_are_valid() {
    for page in ["docs/config.md", "docs/sources.md"] {
        let text = std::fs::read_to_string(page).unwrap();
        let blocks = text.split("```yaml\n").skip(1).map(|rest| rest.split("```").next().unwrap());
        let configs: Vec<_> = blocks.map(|block| super::parse(block, page).unwrap()).collect();
        assert!(!configs.is_empty());
    }
}
