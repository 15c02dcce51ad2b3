//! The JSON API of the application as a whole.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use serde_json::json;

use super::api::{read_question, what_if_turn};
use super::reply::{Refusal, off_thread};
use crate::application::{At, Scenario};
use crate::daemon::Shared;

/// The flags of `loadline plan` that apply to the present.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Question {
    traffic: Option<f64>,
    grow: BTreeMap<String, f64>,
    rate: BTreeMap<String, f64>,
    replicas: BTreeMap<String, f64>,
    resize: BTreeMap<String, f64>,
    target: Option<f64>,
}

pub async fn now(State(shared): State<Arc<Shared>>) -> Response {
    Json(json!({ "plan": shared.application.view().as_ref().map(|view| &view.plan) })).into_response()
}

pub async fn what_if(State(shared): State<Arc<Shared>>, body: Body) -> Result<Response, Refusal> {
    let Question { traffic, grow, rate, replicas, resize, target } = read_question(body).await?;
    let [grow, rate, replicas, resize] = [grow, rate, replicas, resize].map(Vec::from_iter);
    let scenario =
        Scenario { at: At::Now, traffic, grow, rate, replicas, resize, target, ..Scenario::default() };
    let view = shared.application.view().ok_or_else(|| {
        Refusal(StatusCode::CONFLICT, "there is no application: that takes `graph` or `calls` in the config, some samples, and no --shard".into())
    })?;
    let answer = move || match view.application.plans(&[scenario]) {
        Ok(plans) => Ok(Json(json!({ "plan": plans.first() })).into_response()),
        Err(error) => Err(Refusal(StatusCode::UNPROCESSABLE_ENTITY, error.to_string())),
    };
    off_thread(what_if_turn()?, answer).await
}
