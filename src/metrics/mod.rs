//! `/metrics`. Samples are added up on the thread that takes them, so a scraper never touches a worker.

mod exposition;
mod families;
mod http;
mod totals;

use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use typed_index_collections::TiVec;

pub use totals::Names;

use self::totals::Totals;
use crate::error::{Context, Error, Result, say};
use crate::ids::PortId;
use crate::results::Sample;

/// `setting` is what the user would change.
pub fn listen(address: SocketAddr, setting: &str) -> Result<TcpListener> {
    TcpListener::bind(address).map_err(|cause| {
        Error::Input(format!(
            "cannot serve metrics on {address}: {cause}; choose another address with {setting}"
        ))
    })
}

#[derive(Clone)]
pub struct Exporter(Arc<Mutex<Totals>>);

impl Exporter {
    pub fn start(listener: TcpListener, names: Names) -> Result<Self> {
        let (exporter, address) = (
            Self(Arc::new(Mutex::new(Totals::new(names)))),
            listener.local_addr().cannot("serve metrics")?,
        );
        let shared = exporter.clone();
        let render = move || {
            let families = exposition::collect(&shared.totals());
            families.encode()
        };
        http::serve(listener, render).cannot("serve metrics")?;
        say(format_args!("metrics at http://{address}/metrics"));
        Ok(exporter)
    }

    fn totals(&self) -> MutexGuard<'_, Totals> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn publish(&self, sample: &Sample) {
        self.totals().add(sample);
    }

    pub fn set_ports_up(&self, up: TiVec<PortId, bool>) {
        self.totals().ports_up = up.raw;
    }
}

/// Tells the log and the metrics how a reload went, and returns whether it worked.
pub fn report_reload(exporter: Option<&Exporter>, outcome: Result<()>) -> bool {
    match &outcome {
        Ok(()) => say("reloaded"),
        Err(error) => say(format_args!(
            "error: the reload failed, and the running config stays: {error}"
        )),
    }
    if let Some(mut totals) = exporter.map(Exporter::totals) {
        totals.reloads[usize::from(outcome.is_ok())] += 1;
        totals.last_reload_ok = outcome.is_ok();
    }
    outcome.is_ok()
}
