//! A stand-in HTTP server that can answer in any way, or not at all.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// What a client sent.
#[derive(Debug, Clone)]
pub struct Request {
    /// The path, with its query.
    pub path: String,
    /// The body, as text.
    pub body: String,
}

/// Serves until it is dropped, one thread and one request a connection.
pub struct Server {
    /// The base address, as `http://127.0.0.1:PORT`.
    pub url: String,
    address: SocketAddr,
    stopped: Arc<AtomicBool>,
}

impl Server {
    /// Starts a server whose `handler` writes the raw answer; see [`respond`].
    pub fn start(handler: impl Fn(&Request, &mut TcpStream) + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let stopped = Arc::new(AtomicBool::new(false));
        let (handler, stop) = (Arc::new(handler), stopped.clone());
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten().take_while(|_| !stop.load(Ordering::SeqCst)) {
                let handler = handler.clone();
                std::thread::spawn(move || {
                    if let Some(request) = read_request(&stream) {
                        handler(&request, &mut stream);
                    }
                });
            }
        });
        Self { url: format!("http://{address}"), address, stopped }
    }

    /// Starts a server that answers every path with the text that `page` gives.
    pub fn page(page: impl Fn() -> String + Send + Sync + 'static) -> Self {
        Self::start(move |_, stream| respond(stream, 200, &page()))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(self.address);
    }
}

/// Writes a whole answer.
pub fn respond(stream: &mut TcpStream, status: u16, body: &str) {
    let kind = if body.starts_with('{') { "application/json" } else { "text/plain; version=0.0.4" };
    let head = format!("content-type: {kind}\r\ncontent-length: {}\r\nconnection: close", body.len());
    let _ = stream.write_all(format!("HTTP/1.1 {status} Status\r\n{head}\r\n\r\n{body}").as_bytes());
}

fn read_request(stream: &TcpStream) -> Option<Request> {
    let mut reader = BufReader::new(stream);
    let mut head = String::new();
    while reader.read_line(&mut head).ok()? > 2 {}
    let length = head
        .lines()
        .find_map(|line| line.to_lowercase().strip_prefix("content-length:")?.trim().parse().ok());
    let mut body = String::new();
    reader.take(length.unwrap_or(0)).read_to_string(&mut body).ok()?;
    Some(Request { path: head.split(' ').nth(1)?.to_owned(), body })
}
