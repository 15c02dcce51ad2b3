//! YAML to validated settings.
