//! The page: served from the binary, or written as one file with its data inside.
//!
//! Its scripts are ES modules, so that they can be linted and type-checked as they are. They are joined
//! into one script here, which needs no build step and can be inlined. So an `import` takes one line, and
//! top-level names must differ across the files.

use std::sync::LazyLock;

use serde_json::Value;

/// Nothing is loaded from, or sent to, anywhere else.
pub const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'";

const INDEX: &str = include_str!("index.html");
const STYLE_LINK: &str = r#"<link rel="stylesheet" href="app.css">"#;
const SCRIPT_LINK: &str = r#"<script src="app.js"></script>"#;
const STYLE: &str =
    concat!(include_str!("vendor/uPlot.min.css"), include_str!("style.css"), include_str!("map.css"));
const LAYOUT: &str =
    concat!("/*!\n", include_str!("vendor/dagre.LICENSE"), "\n*/\n", include_str!("vendor/dagre.min.js"));
const LIBRARY: &str = concat!(
    "/*!\n",
    include_str!("vendor/uPlot.LICENSE"),
    "\n*/\n",
    include_str!("vendor/uPlot.iife.min.js")
);

/// Each after those that it imports.
const MODULES: &[&str] = &[
    include_str!("scripts/format.js"),
    include_str!("scripts/dom.js"),
    include_str!("scripts/names.js"),
    include_str!("scripts/address.js"),
    include_str!("scripts/plot.js"),
    include_str!("scripts/releases.js"),
    include_str!("scripts/scenario.js"),
    include_str!("scripts/ranking.js"),
    include_str!("scripts/question.js"),
    include_str!("scripts/map.js"),
    include_str!("scripts/application.js"),
    include_str!("scripts/fleet.js"),
    include_str!("scripts/resources.js"),
    include_str!("scripts/condition.js"),
    include_str!("scripts/overview.js"),
    include_str!("scripts/load.js"),
    include_str!("scripts/costs.js"),
    include_str!("scripts/latency.js"),
    include_str!("scripts/region.js"),
    include_str!("scripts/slow.js"),
    include_str!("scripts/bursts.js"),
    include_str!("scripts/comparison.js"),
    include_str!("scripts/dials.js"),
    include_str!("scripts/whatif.js"),
    include_str!("scripts/system.js"),
    include_str!("scripts/backtest.js"),
    include_str!("scripts/main.js"),
];

static SCRIPT: LazyLock<String> = LazyLock::new(|| {
    let lines = MODULES.iter().flat_map(|module| module.lines()).filter(|line| !line.starts_with("import "));
    let joined: Vec<&str> = lines.map(|line| line.strip_prefix("export ").unwrap_or(line)).collect();
    format!("{LIBRARY}\n(() => {{\n\"use strict\";\n{}\n}})();\n", joined.join("\n"))
});

#[derive(Debug, Clone, Copy)]
pub struct Asset {
    pub content_type: &'static str,
    pub body: &'static str,
}

/// The file at a URL's path. The page's links are relative, so it works under any prefix.
pub fn asset(path: &str) -> Option<Asset> {
    let (content_type, body) = match path {
        "/" => ("text/html; charset=utf-8", INDEX),
        "/app.css" => ("text/css; charset=utf-8", STYLE),
        "/app.js" => ("text/javascript; charset=utf-8", SCRIPT.as_str()),
        "/dagre.js" => ("text/javascript; charset=utf-8", LAYOUT),
        "/api/v1/openapi.yaml" => ("application/yaml", include_str!("../../../docs/openapi.yaml")),
        _ => return None,
    };
    Some(Asset { content_type, body })
}

/// The page as one file, showing `data`: a `system` as the API gives it, and perhaps a `backtest` or a `what_if`.
pub fn standalone(data: &Value) -> String {
    // In JSON a `<` occurs only inside a string, where its escape means the same and can end no element.
    let data = data.to_string().replace('<', "\\u003c");
    let scripts = format!(
        "<script type=\"application/json\" id=\"report\">{data}</script>\n<script>{}</script>",
        *SCRIPT
    );
    INDEX.replacen(STYLE_LINK, &format!("<style>{STYLE}</style>"), 1).replacen(SCRIPT_LINK, &scripts, 1)
}
