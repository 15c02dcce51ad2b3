//! A config for a service, written from what its page or its Prometheus holds now.
//!
//! Known programs are recognised by their metrics' names, and anything else by their shape. Every guess that the
//! series cannot confirm is marked `CHECK` in the text, and listed under `guessed` if it could change an answer.

mod choice;
mod cpu;
mod draft;
mod entries;
mod graph;
pub(super) mod left_out;
mod missing;
mod pods;
mod pools;
mod request;
mod requests;
mod scope;
mod services;
mod shape;
mod site;
mod tags;
#[cfg(test)]
mod tests;

pub use draft::guesses;
pub use request::{PLACEHOLDER, Request};

use crate::setup::catalog::Catalog;
use crate::telemetry::query::Selector;
use crate::telemetry::{Address, ClientSpec, Origin, PrometheusSpec, SourceError, wall_clock};
use site::Site;

/// The text of a config. The error says what is missing, and how to turn it on.
pub async fn propose(request: &Request) -> Result<String, SourceError> {
    let now = wall_clock();
    let select =
        Selector::conditions_in(request.select.as_deref().unwrap_or_default()).map_err(SourceError)?;
    let site = Site::open(&request.urls, request.client(), &select, now).await?;
    let elsewhere = match request.cpu.is_empty() {
        true => None,
        false => Some(Site::open(&request.cpu, ClientSpec::default(), &Selector::default(), now).await?),
    };
    let entries = entries::write(request, &select, &site, elsewhere.as_ref()).map_err(SourceError)?;
    Ok(entries + &graph::section(&site, request, now).await)
}

/// The `prometheus` section that [`propose`] would write, without asking the server.
pub fn server_section(request: &Request) -> Result<String, String> {
    let url = Address::parse(request.urls.first().map_or("", String::as_str))?.as_server();
    let server = Origin::Prometheus(PrometheusSpec { url, delay: None, client: request.client() });
    let site = Site::new(server, Catalog::default(), Default::default());
    Ok(site.draft(Some(request), request.keep_secrets).into_text())
}
