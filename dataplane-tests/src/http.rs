//! Fetches a page from a server inside a network namespace.

use std::io::{self, Read, Write};
use std::net::TcpStream;

use weir::sys::Namespace;

/// The body of the response for `path`, from `port` on the namespace's loopback interface.
pub fn http_get(namespace: &Namespace, port: u16, path: &str) -> io::Result<String> {
    let mut stream = namespace.run_inside(|| TcpStream::connect(("127.0.0.1", port)))?;
    stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())?;
    let mut response = String::new();
    stream.read_to_string(&mut response)?;
    let (_head, body) = response.split_once("\r\n\r\n").unwrap_or_default();
    Ok(body.to_owned())
}
