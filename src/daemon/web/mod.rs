//! The daemon's HTTP server.

mod api;
mod application;
mod auth;
mod manual;
mod protection;
mod releases;
mod reply;
mod routes;
mod server;
mod tls;

pub use protection::Protection;
pub use routes::router;
pub use server::{listen, serve};
