//! Accepting connections, with limits on their number and on how long a client may dawdle.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::debug;

use super::protection::Protection;

/// Further clients wait in the kernel's queue.
const MOST_CONNECTIONS: usize = 512;
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// The time allowed for the next request's headers, which lets a scraper keep its connection between scrapes.
const IDLE_TIME: Duration = Duration::from_secs(75);
/// After this a connection is closed, so that a withdrawn client certificate does not work for ever.
const CONNECTION_TIME: Duration = Duration::from_secs(600);
const MOST_HEADER_BYTES: usize = 64 * 1024;

/// Listens on `HOST:PORT`. As in Prometheus, `:PORT` means every interface.
pub async fn listen(address: &str) -> std::io::Result<TcpListener> {
    if !address.starts_with(':') {
        return TcpListener::bind(address).await;
    }
    match TcpListener::bind(format!("[::]{address}")).await {
        Ok(listener) => Ok(listener),
        Err(_) => TcpListener::bind(format!("0.0.0.0{address}")).await,
    }
}

/// Serves `router` until the future is dropped, which also ends the connections.
pub async fn serve(listener: TcpListener, router: Router, protection: Arc<Protection>) {
    let slots = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    let mut connections = JoinSet::new();
    while let Ok(slot) = slots.clone().acquire_owned().await {
        while connections.try_join_next().is_some() {}
        match listener.accept().await {
            Ok((stream, _)) => {
                let (router, protection) = (router.clone(), protection.clone());
                connections.spawn(async move {
                    greet(stream, router, &protection).await;
                    drop(slot);
                });
            }
            // Out of file descriptors, most likely; retrying at once would spin.
            Err(error) => {
                debug!("cannot accept a connection: {error}");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn greet(stream: TcpStream, router: Router, protection: &Protection) {
    let _ = stream.set_nodelay(true);
    let Some(tls) = protection.policy().tls.clone() else { return converse(stream, router).await };
    match timeout(HANDSHAKE_TIME, tls.accept(stream)).await {
        Ok(Ok(stream)) => converse(stream, router).await,
        Ok(Err(error)) => debug!("a TLS handshake failed: {error}"),
        Err(_) => debug!("a TLS handshake took too long"),
    }
}

async fn converse(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, router: Router) {
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE_TIME)
        .max_header_size(MOST_HEADER_BYTES)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router));
    let mut connection = std::pin::pin!(connection);
    if timeout(CONNECTION_TIME, &mut connection).await.is_err() {
        connection.as_mut().graceful_shutdown();
        let _ = timeout(IDLE_TIME, connection).await;
    }
}
