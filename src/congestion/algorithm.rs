//! A kind of controller together with its constants, from which each flow gets its own controller.

use std::fmt;
use std::sync::Arc;

use super::{Controller, Pacing, RunningController, Start};

type Constructor = dyn Fn(&Start) -> Box<dyn RunningController> + Send + Sync;

/// All that the rest of weir knows of a congestion control algorithm.
#[doc(hidden)]
#[derive(Clone)]
pub struct Algorithm {
    /// The name that `cc` gives it.
    pub name: String,
    /// The constants with every default written out, or null if there are none.
    pub params: serde_json::Value,
    /// The answer of [`Controller::pacing`].
    pub pacing: Pacing,
    /// The answer of [`Controller::uses_xcp_header`].
    pub uses_xcp_header: bool,
    /// The answer of [`Controller::has_slow_start`].
    pub has_slow_start: bool,
    /// The answer of [`Controller::uses_delivery_samples`].
    pub uses_delivery_samples: bool,
    constructor: Arc<Constructor>,
}

impl Algorithm {
    /// The controller `C` with these constants, under the `name` that `cc` gives it.
    pub fn new<C: Controller>(name: &str, params: C::Params) -> Self {
        Self {
            name: name.to_owned(),
            params: crate::params::to_json(&params),
            pacing: C::pacing(),
            uses_xcp_header: C::uses_xcp_header(),
            has_slow_start: C::has_slow_start(),
            uses_delivery_samples: C::uses_delivery_samples(),
            constructor: Arc::new(move |start| Box::new(C::new(&params, start))),
        }
    }

    /// Makes the controller of one flow.
    pub fn build(&self, start: &Start) -> Box<dyn RunningController> {
        (self.constructor)(start)
    }

    /// Whether its packets are paced whatever the scenario says.
    pub fn always_paces(&self) -> bool {
        self.pacing != Pacing::Optional
    }
}

impl fmt::Debug for Algorithm {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} {}", self.name, self.params)
    }
}
