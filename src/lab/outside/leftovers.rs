//! Deciding when the gateway may end, after the command has.
//!
//! A program may write, close and exit while its data still waits for the link. On a real host the
//! kernel goes on sending, so the gateway stays until that data has arrived.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::time::{Duration, Instant};

use crate::lab::network::Host;
use crate::units::Span;

/// The gateway gives up if no data moves for this long, and for [`STALL_ROUND_TRIPS`] more.
const STALL_TIMEOUT: Duration = Duration::from_secs(5);
const STALL_ROUND_TRIPS: u32 = 4;
/// The kernel's codes for FIN-WAIT-1, LAST-ACK and CLOSING. In these states a program has ended its
/// stream, and the peer has not acknowledged that yet (RFC 9293, section 3.3.2).
const CLOSING_STATES: [&str; 3] = ["04", "09", "0B"];

/// What has become of the data that was left when the command ended.
pub enum Outcome {
    Pending,
    Delivered,
    Stalled,
}

pub struct Leftovers {
    /// The kernel's tables of the TCP sockets on the shell's host.
    tables: Vec<File>,
    /// The addresses of the sockets that were there when the command ended. A program in the
    /// background may go on opening others for ever, so those are not waited for.
    awaited: Option<HashSet<String>>,
    rtt: Duration,
    /// When the data was first looked at.
    first_look: Option<Instant>,
    bytes: u64,
    changed_at: Instant,
}

impl Leftovers {
    pub fn new(shell_host: &Host, rtt: Span) -> io::Result<Self> {
        // A table that is open goes on showing the namespace in which it was opened.
        let tables = shell_host.namespace.run_inside(|| {
            let mut tables = vec![File::open("/proc/thread-self/net/tcp")?];
            tables.extend(File::open("/proc/thread-self/net/tcp6"));
            Ok(tables)
        })?;
        Ok(Self {
            tables,
            awaited: None,
            rtt: rtt.into(),
            first_look: None,
            bytes: 0,
            changed_at: Instant::now(),
        })
    }

    /// The bytes that the shell's host has yet to deliver for streams that have been ended.
    pub fn bytes_on_shell_host(&mut self) -> u64 {
        let mut text = String::new();
        for table in &mut self.tables {
            // A table that cannot be read shows nothing to wait for.
            let _ = table
                .rewind()
                .and_then(|()| table.read_to_string(&mut text));
        }
        let rows: Vec<Row> = text.lines().filter_map(Row::parse).collect();
        let awaited = self
            .awaited
            .get_or_insert_with(|| rows.iter().map(|row| row.addresses.clone()).collect());
        rows.iter()
            .filter(|row| row.is_closing && awaited.contains(&row.addresses))
            .map(|row| row.unacknowledged_bytes)
            .sum()
    }

    /// Takes note that `bytes` are left in all.
    pub fn handle_count(&mut self, now: Instant, bytes: u64) -> Outcome {
        let first_look = *self.first_look.get_or_insert(now);
        if bytes != self.bytes {
            self.bytes = bytes;
            self.changed_at = now;
        }
        // Nothing shows that a last datagram is on the link, so it is given a round trip.
        if now - first_look < self.rtt {
            Outcome::Pending
        } else if bytes == 0 {
            Outcome::Delivered
        } else if now - self.changed_at >= STALL_TIMEOUT + STALL_ROUND_TRIPS * self.rtt {
            Outcome::Stalled
        } else {
            Outcome::Pending
        }
    }
}

/// One socket's line in /proc/net/tcp.
struct Row {
    addresses: String,
    is_closing: bool,
    unacknowledged_bytes: u64,
}

impl Row {
    /// Reads a line, or returns `None` for the table's heading.
    fn parse(line: &str) -> Option<Self> {
        const HEXADECIMAL: u32 = 16;
        let columns: Vec<&str> = line.split_whitespace().collect();
        let [_number, local, remote, state, queues, ..] = columns[..] else {
            return None;
        };
        let (send_queue, _receive_queue) = queues.split_once(':')?;
        Some(Self {
            addresses: format!("{local} {remote}"),
            is_closing: CLOSING_STATES.contains(&state),
            unacknowledged_bytes: u64::from_str_radix(send_queue, HEXADECIMAL).ok()?,
        })
    }
}
