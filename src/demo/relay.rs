//! The services in front of the demo's server, where the limit is downstream. They only pass requests on.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::routing::get;
use reqwest::Client;

use super::service::{Counters, serve_with};
use super::story::Relay;

/// Serves as [`super::service::serve`] does, and calls the service at `callee`.
pub fn serve(relay: &'static Relay, callee: &str) -> io::Result<()> {
    crate::telemetry::crypto_provider();
    let client = Client::builder().no_proxy().tls_certs_only([]).build().map_err(io::Error::other)?;
    let counters = Arc::new(Counters::new(relay.routes.map(|(class, ..)| class)).map_err(io::Error::other)?);
    let requests = relay.routes.iter().fold(Router::new(), |router, &(class, called, visits)| {
        let (client, counters, url) = (client.clone(), counters.clone(), format!("{callee}/{called}"));
        let pass_on = async move || {
            counters.arrivals.with_label_values(&[class]).inc();
            let start = Instant::now();
            let call = async || client.get(&url).send().await?.bytes().await;
            let answers = futures_util::future::join_all((0..visits).map(|_| call())).await;
            counters.durations.with_label_values(&[class]).observe(start.elapsed().as_secs_f64());
            if answers.iter().all(Result::is_ok) { "done\n" } else { "failed\n" }
        };
        router.route(&format!("/{class}"), get(pass_on))
    });
    serve_with(requests, counters)
}
