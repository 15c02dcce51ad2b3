//! The JSON API. A system's name may hold any text; its slashes may be sent as they are or as `%2F`.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::body::{Body, to_bytes};
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::de::DeserializeOwned;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::reply::{Refusal, off_thread, wrong_method};
use crate::daemon::Shared;
use crate::daemon::system::System;
use crate::predict::WhatIf;
use crate::report::json;
use crate::words::closest;

const MOST_BODY_BYTES: usize = 256 * 1024;
const BODY_TIME: Duration = Duration::from_secs(10);
const MOST_WHAT_IFS: usize = 8;
const WHAT_IF: &str = "/what-if";

/// Views wait for a turn, since each is quick.
pub(super) static VIEW_TURNS: Semaphore = Semaphore::const_new(2);
/// What-ifs are refused without one, since a client can make them slow.
static WHAT_IF_TURNS: Semaphore = Semaphore::const_new(MOST_WHAT_IFS);

pub(super) type Name = Result<Path<String>, PathRejection>;

pub async fn fleet(State(shared): State<Arc<Shared>>) -> Result<Response, Refusal> {
    let view = move || {
        let statuses: Vec<_> = shared.fleet.all().iter().map(|system| system.status()).collect();
        Ok(Json(json::fleet(&statuses)).into_response())
    };
    off_thread(VIEW_TURNS.acquire().await, view).await
}

pub async fn system(State(shared): State<Arc<Shared>>, name: Name) -> Result<Response, Refusal> {
    let name = decode(name)?;
    let system = find(&shared, &name)
        .map_err(|missing| if name.ends_with(WHAT_IF) { wrong_method(&Method::GET) } else { missing })?;
    off_thread(VIEW_TURNS.acquire().await, move || {
        Ok(Json(json::system(&system.full_status(&shared))).into_response())
    })
    .await
}

pub async fn what_if(State(shared): State<Arc<Shared>>, path: Name, body: Body) -> Result<Response, Refusal> {
    let system =
        find(&shared, decode(path)?.strip_suffix(WHAT_IF).ok_or_else(|| wrong_method(&Method::POST))?)?;
    let question: WhatIf = read_question(body).await?;
    let turn = what_if_turn()?;
    let answer = move || {
        let status = system.full_status(&shared);
        let Some(assessment) = status.assessment else {
            let cause = status.outage.map_or_else(|| "it has no samples yet".into(), |outage| outage.error);
            let message = format!("there is no current model of {:?}: {cause}", status.name);
            return Err(Refusal(StatusCode::CONFLICT, message));
        };
        match json::what_if(&assessment, &question) {
            Ok(comparison) => Ok(Json(comparison).into_response()),
            Err(error) => Err(Refusal(StatusCode::UNPROCESSABLE_ENTITY, error.to_string())),
        }
    };
    off_thread(turn, answer).await
}

pub(super) fn what_if_turn() -> Result<SemaphorePermit<'static>, Refusal> {
    WHAT_IF_TURNS.try_acquire().map_err(|_| {
        Refusal(
            StatusCode::TOO_MANY_REQUESTS,
            format!("{MOST_WHAT_IFS} what-ifs are being worked out; try again shortly"),
        )
    })
}

pub(super) async fn read_question<T: DeserializeOwned>(body: Body) -> Result<T, Refusal> {
    read_json(body, "a what-if").await
}

/// `expected` says what the body should be.
pub(super) async fn read_json<T: DeserializeOwned>(body: Body, expected: &str) -> Result<T, Refusal> {
    let bytes = timeout(BODY_TIME, to_bytes(body, MOST_BODY_BYTES))
        .await
        .map_err(|_| {
            Refusal(StatusCode::REQUEST_TIMEOUT, format!("the body took over {} s", BODY_TIME.as_secs()))
        })?
        .map_err(|_| {
            Refusal(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is over {} KiB", MOST_BODY_BYTES / 1024))
        })?;
    serde_json::from_slice(&bytes)
        .map_err(|error| Refusal(StatusCode::BAD_REQUEST, format!("the body is not {expected}: {error}")))
}

pub(super) fn decode(name: Name) -> Result<String, Refusal> {
    name.map(|Path(name)| name)
        .map_err(|_| Refusal(StatusCode::BAD_REQUEST, "the system's name is not UTF-8".into()))
}

pub(super) fn find(shared: &Shared, name: &str) -> Result<Arc<System>, Refusal> {
    shared.fleet.get(name).ok_or_else(|| {
        let systems = shared.fleet.all();
        // Only names of about the same length are compared, which bounds the work.
        let names = systems
            .iter()
            .map(|system| system.identity.name.as_str())
            .filter(|other| other.len().abs_diff(name.len()) < 4);
        let hint = closest(name, names.take(1000))
            .map(|other| format!("; did you mean {other:?}?"))
            .unwrap_or_default();
        Refusal(StatusCode::NOT_FOUND, format!("there is no system {name:?}{hint}"))
    })
}
