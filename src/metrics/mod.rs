//! Live metrics for Prometheus, served at `/metrics`.
//!
//! The thread that takes samples adds each one to the totals, and a scrape reads only those. So a
//! scraper, however slow, never holds up a thread that forwards packets.

mod exposition;
mod families;
mod http;
mod names;
mod totals;

use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use typed_index_collections::TiVec;

pub use names::Names;

use self::totals::Totals;
use crate::error::{Context, Error, Result, say};
use crate::ids::PortId;
use crate::results::Sample;

/// Opens the socket for an [`Exporter`]. `setting` names the flag or key that gave the `address`,
/// for the message if that cannot be used.
pub fn listen(address: SocketAddr, setting: &str) -> Result<TcpListener> {
    TcpListener::bind(address).map_err(|cause| {
        Error::Input(format!(
            "cannot serve metrics on {address}: {cause}; choose another address with {setting}"
        ))
    })
}

/// A handle to the totals that the HTTP server shows. Its clones share the same totals.
#[derive(Clone)]
pub struct Exporter {
    totals: Arc<Mutex<Totals>>,
}

impl Exporter {
    /// Serves the metrics on `listener` until the process ends, and tells the user where.
    pub fn start(listener: TcpListener, names: Names) -> Result<Self> {
        let address = listener.local_addr().cannot("serve metrics")?;
        let exporter = Self {
            totals: Arc::new(Mutex::new(Totals::new(names))),
        };
        let servers_handle = exporter.clone();
        http::serve(listener, move || servers_handle.render()).cannot("serve metrics")?;
        say(format_args!("metrics at http://{address}/metrics"));
        Ok(exporter)
    }

    /// Adds the next sample to the metrics.
    pub fn publish(&self, sample: &Sample) {
        self.lock_totals().add(sample);
    }

    /// Notes for each port whether its interface exists and has a carrier.
    pub fn set_ports_up(&self, up: TiVec<PortId, bool>) {
        self.lock_totals().ports_up = up;
    }

    /// The answer to a scrape.
    fn render(&self) -> String {
        // The lock is released at the end of this statement, before the slower work of encoding.
        let families = exposition::collect(&self.lock_totals());
        families.encode()
    }

    /// The totals are only counts, which are still worth showing after another thread's panic.
    fn lock_totals(&self) -> MutexGuard<'_, Totals> {
        self.totals.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Tells the user and the metrics how a reload of the config went, and returns whether it worked.
pub fn report_reload(exporter: Option<&Exporter>, outcome: Result<()>) -> bool {
    match &outcome {
        Ok(()) => say("reloaded"),
        Err(error) => say(format_args!(
            "error: the reload failed, and the running config stays: {error}"
        )),
    }
    if let Some(exporter) = exporter {
        exporter.lock_totals().reloads.add(&outcome);
    }
    outcome.is_ok()
}
