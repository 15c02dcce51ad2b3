//! The verdict on a release, for pipelines: as JSON to read, and as gates whose status code is the answer.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use serde_json::Value;

use super::api::{self, Name, VIEW_TURNS};
use super::reply::{Refusal, off_thread};
use crate::calibrate::releases::{MAX_LOSS, Verdict};
use crate::daemon::Shared;
use crate::report::releases::{self, Wanted};

/// A misspelt key must not pass for a question about the latest release.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Question {
    /// Only in a hook.
    system: Option<String>,
    release: Option<String>,
    max_loss: Option<String>,
    /// Whether a release that no longer runs is `unknown`.
    #[serde(default)]
    running: bool,
}

/// What Flagger posts.
#[derive(Debug, Deserialize)]
struct Hook {
    name: String,
    metadata: Option<Question>,
}

pub async fn verdict(
    State(shared): State<Arc<Shared>>,
    name: Name,
    question: Result<Query<Question>, QueryRejection>,
) -> Result<Json<Value>, Refusal> {
    let Query(question) = question.map_err(|error| Refusal(StatusCode::BAD_REQUEST, error.body_text()))?;
    Ok(Json(answer(shared, &api::decode(name)?, question, false).await?.1))
}

pub async fn promote(State(shared): State<Arc<Shared>>, body: Body) -> Result<Response, Refusal> {
    gate(shared, body, &[Verdict::Same, Verdict::Cheaper]).await
}

pub async fn rollback(State(shared): State<Arc<Shared>>, body: Body) -> Result<Response, Refusal> {
    gate(shared, body, &[Verdict::Dearer]).await
}

async fn gate(shared: Arc<Shared>, body: Body, opens_on: &[Verdict]) -> Result<Response, Refusal> {
    let Hook { name, metadata } = api::read_json(body, "a webhook's payload").await?;
    let mut question = metadata.unwrap_or_default();
    let system = question.system.take().unwrap_or(name);
    let (verdict, answer) = answer(shared, &system, question, true).await?;
    if opens_on.contains(&verdict) {
        return Ok(Json(answer).into_response());
    }
    // Flagger puts the body in an event, which has room for a sentence or two.
    Err(Refusal(
        StatusCode::CONFLICT,
        format!("{}: {}", verdict.name(), answer["summary"].as_str().unwrap_or_default()),
    ))
}

async fn answer(
    shared: Arc<Shared>,
    system: &str,
    question: Question,
    is_gate: bool,
) -> Result<(Verdict, Value), Refusal> {
    let system = api::find(&shared, system)?;
    let max_loss = question.max_loss.as_deref().map_or(Ok(MAX_LOSS), releases::max_loss);
    let max_loss =
        max_loss.map_err(|advice| Refusal(StatusCode::BAD_REQUEST, format!("max_loss: {advice}")))?;
    let is_canary = is_gate && question.release.is_none();
    let wanted = Wanted { name: question.release, is_running: is_gate || question.running, is_canary };
    off_thread(VIEW_TURNS.acquire().await, move || {
        Ok(releases::of_status(&system.full_status(&shared), &wanted, max_loss))
    })
    .await
}
