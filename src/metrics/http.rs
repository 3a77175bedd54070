//! A read-only HTTP server with a bounded number of connections, each on a deadline.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};

const MOST_CONNECTIONS: usize = 64;
const DEADLINE: Duration = Duration::from_secs(3);
const PLAIN: &str = "text/plain; charset=utf-8";
const EXPOSITION: &str = "text/plain; version=0.0.4; charset=utf-8";

pub fn serve(
    listener: TcpListener,
    metrics: impl Fn() -> String + Send + Sync + 'static,
) -> io::Result<()> {
    let metrics = Arc::new(metrics);
    let accept = move || {
        loop {
            match listener.accept() {
                Ok((stream, _)) if Arc::strong_count(&metrics) <= MOST_CONNECTIONS => {
                    let metrics = metrics.clone();
                    drop(
                        std::thread::Builder::new()
                            .name("weir-http".into())
                            .spawn(move || answer(stream, &*metrics)),
                    );
                }
                Ok(_) => {}
                // Out of descriptors, most likely.
                Err(_) => std::thread::sleep(Duration::from_millis(100)),
            }
        }
    };
    std::thread::Builder::new()
        .name("weir-http".into())
        .spawn(accept)
        .map(drop)
}

/// A target may also be a whole URL (RFC 9112, section 3.2.2).
fn path_of(target: &str) -> Option<&str> {
    let path = target
        .strip_prefix("http://")
        .map_or(Some(target), |rest| rest.get(rest.find('/')?..))?;
    path.split('?').next()
}

fn answer(mut stream: TcpStream, metrics: &dyn Fn() -> String) -> io::Result<()> {
    let (started, mut buffer, mut length) = (Instant::now(), [0; 8192], 0);
    let time_left = || {
        DEADLINE
            .checked_sub(started.elapsed())
            .map(Some)
            .ok_or(io::ErrorKind::TimedOut)
    };
    let (status, kind, body, head_only) = loop {
        stream.set_read_timeout(time_left()?)?;
        let read = stream.read(&mut buffer[length..])?;
        length += read;
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        let parsed = request.parse(&buffer[..length]);
        let (head_only, path) = (
            request.method == Some("HEAD"),
            request.path.and_then(path_of),
        );
        let plain = |status, text: &str| (status, PLAIN, format!("{text}\n"), head_only);
        break match (parsed, path) {
            (Ok(httparse::Status::Partial), _) if read > 0 => continue,
            (Ok(httparse::Status::Partial) | Err(_), _) => {
                plain("400 Bad Request", "not an HTTP request")
            }
            _ if !head_only && request.method != Some("GET") => {
                plain("405 Method Not Allowed", "this server is read-only")
            }
            (_, Some("/metrics")) => ("200 OK", EXPOSITION, metrics(), head_only),
            (_, Some("/healthz")) => plain("200 OK", "ok"),
            _ => plain("404 Not Found", "try /metrics or /healthz"),
        };
    };
    let (length, body) = (body.len(), if head_only { "" } else { &body });
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {length}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n{body}"
    );
    let mut rest = response.as_bytes();
    while !rest.is_empty() {
        stream.set_write_timeout(time_left()?)?;
        rest = &rest[stream.write(rest)?..];
    }
    Ok(())
}
