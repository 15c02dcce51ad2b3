//! The `graph` section, where the server has a counter of calls between services.

use super::draft::Draft;
use super::request::Request;
use super::site::Site;
use crate::software::calls::CALL_COUNTERS;
use crate::telemetry::query::Selector;
use crate::telemetry::{GraphSpec, Origin};
use crate::words::some_of;

/// Seconds in which a call must have been counted.
const RECENT: f64 = 3600.0;

/// Empty where there is none.
pub async fn section(site: &Site, request: &Request, now: f64) -> String {
    let (Origin::Prometheus(server), mut draft) = (&site.origin, Draft::default()) else {
        return String::new();
    };
    for known in CALL_COUNTERS.iter().filter(|known| site.catalog.names.contains(known.metric)) {
        let (counter, caller, callee) =
            (Selector::named(known.metric), known.caller.into(), known.callee.into());
        let edges = GraphSpec { server: server.clone(), counter, caller, callee }
            .edges(now, RECENT)
            .await
            .unwrap_or_default();
        if !edges.is_empty() {
            let mut body = site.draft(Some(request), request.keep_secrets);
            body.set("counter", known.metric).set("caller", known.caller).set("callee", known.callee);
            let calls = some_of(edges.iter().map(|(caller, callee)| format!("{caller} calls {callee}")));
            draft
                .line("")
                .comment(&format!("Who calls whom, for `loadline plan` and the map. Now: {calls}."));
            draft.section("graph", &body);
            break;
        }
    }
    draft.into_text()
}
