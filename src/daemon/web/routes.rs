//! The routes, and what is done for every request.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::header::{self, HeaderName};
use axum::http::{HeaderValue, Method, StatusCode, Uri};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use tokio::sync::{Semaphore, mpsc, oneshot};

use super::protection::Protection;
use super::reply::{Refusal, off_thread, wrong_method};
use super::{api, application, manual, releases};
use crate::daemon::{Shared, metrics};
use crate::report::{self, page};

/// Asks for a reload, with the means to send back how it went.
pub type Reloads = mpsc::Sender<oneshot::Sender<Result<(), String>>>;

const SECURITY_HEADERS: [(HeaderName, &str); 4] = [
    (header::CONTENT_SECURITY_POLICY, page::CONTENT_SECURITY_POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-cache"),
];

/// `/metrics` has turns of its own, so that no use of the API can delay it.
static METRICS_TURNS: Semaphore = Semaphore::const_new(2);

struct App {
    shared: Arc<Shared>,
    protection: Arc<Protection>,
    reloads: Option<Reloads>,
}

/// All routes. Without `reloads`, `/-/reload` is refused.
pub fn router(shared: Arc<Shared>, protection: Arc<Protection>, reloads: Option<Reloads>) -> Router {
    let app = Arc::new(App { shared: shared.clone(), protection, reloads });
    Router::new()
        .route("/metrics", get(exposition))
        .route("/-/healthy", get("loadline is healthy.\n"))
        .route("/-/ready", get(ready))
        .route("/-/reload", post(reload).put(reload))
        .route("/api/v1/application", get(application::now).with_state(shared.clone()))
        .route("/api/v1/application/what-if", post(application::what_if).with_state(shared.clone()))
        .route("/api/v1/releases/{*name}", get(releases::verdict).with_state(shared.clone()))
        .route("/api/v1/gates/promote", post(releases::promote).with_state(shared.clone()))
        .route("/api/v1/gates/rollback", post(releases::rollback).with_state(shared.clone()))
        .route("/api/v1/systems", get(api::fleet).with_state(shared.clone()))
        .route("/api/v1/systems/{*name}", get(api::system).post(api::what_if).with_state(shared))
        .route("/docs/{page}", get(manual::page))
        .method_not_allowed_fallback(async |method: Method| wrong_method(&method))
        .fallback(asset)
        .layer(from_fn_with_state(app.clone(), around))
        .with_state(app)
}

/// Authenticates, adds the headers, and counts.
async fn around(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    let policy = app.protection.policy();
    let credentials = request.headers().get(header::AUTHORIZATION).cloned();
    let mut response = if policy.users.admit(credentials.as_ref().map(HeaderValue::as_bytes)).await {
        next.run(request).await
    } else {
        Refusal(StatusCode::UNAUTHORIZED, "a user name and password are needed".into()).into_response()
    };
    for (name, value) in SECURITY_HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response.headers_mut().extend(policy.headers.clone());
    app.shared.metrics.http_requests.with_label_values(&[response.status().as_str()]).inc();
    response
}

async fn exposition(State(app): State<Arc<App>>) -> Result<Response, Refusal> {
    let page = off_thread(METRICS_TURNS.acquire().await, move || {
        let systems = app.shared.fleet.all();
        let statuses = systems.iter().map(|system| (system.health().asked, system.status()));
        // Whether a system is up is unknown until its source has been asked.
        let known: Vec<_> = statuses
            .filter(|(asked, status)| *asked || status.digest.is_some())
            .map(|(_, status)| status)
            .collect();
        let own = metrics::render(&app.shared, &systems)
            .map_err(|error| Refusal(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
        Ok(report::metrics::render(&known, &own))
    });
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], page.await?).into_response())
}

async fn ready(State(app): State<Arc<App>>) -> Result<&'static str, Refusal> {
    if app.shared.ready.load(Ordering::Relaxed) {
        return Ok("loadline is ready.\n");
    }
    Err(Refusal(StatusCode::SERVICE_UNAVAILABLE, "the stored state is still being read".into()))
}

async fn reload(State(app): State<Arc<App>>) -> Result<&'static str, Refusal> {
    let Some(reloads) = &app.reloads else {
        return Err(Refusal(
            StatusCode::FORBIDDEN,
            "start loadline with --web.enable-lifecycle, or send it SIGHUP".into(),
        ));
    };
    let (sender, outcome) = oneshot::channel();
    let _ = reloads.send(sender).await;
    match outcome.await {
        Ok(Ok(())) => Ok("The config is reloaded.\n"),
        Ok(Err(error)) => {
            Err(Refusal(StatusCode::INTERNAL_SERVER_ERROR, format!("kept the old config: {error}")))
        }
        Err(_) => Err(Refusal(StatusCode::SERVICE_UNAVAILABLE, "loadline is stopping".into())),
    }
}

async fn asset(method: Method, uri: Uri) -> Result<Response, Refusal> {
    let missing = || Refusal(StatusCode::NOT_FOUND, format!("there is nothing at {}", uri.path()));
    let asset = page::asset(uri.path()).ok_or_else(missing)?;
    if method != Method::GET && method != Method::HEAD {
        return Err(wrong_method(&method));
    }
    Ok(([(header::CONTENT_TYPE, asset.content_type)], asset.body).into_response())
}
