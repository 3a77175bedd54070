//! A kind of discipline together with its constants, from which each link gets its own queue.

use std::fmt;
use std::sync::Arc;

use super::Discipline;

type Constructor = dyn Fn() -> Box<dyn Discipline> + Send + Sync;

/// The resolved value of a link's `queue`.
#[doc(hidden)]
#[derive(Clone)]
pub struct QueueConfig {
    /// The name that `queue` gives it.
    pub name: String,
    /// The constants with every default written out, or null if there are none.
    pub params: serde_json::Value,
    /// `None` for `fifo`, which is a buffer without any discipline.
    constructor: Option<Arc<Constructor>>,
}

impl QueueConfig {
    /// The name of the plain drop-tail queue.
    pub const FIFO: &str = "fifo";

    /// The discipline `D` with these constants, under the `name` that `queue` gives it.
    pub fn new<D: Discipline>(name: &str, params: D::Params) -> Self {
        Self {
            name: name.to_owned(),
            params: crate::params::to_json(&params),
            constructor: Some(Arc::new(move || Box::new(D::new(&params)))),
        }
    }

    /// Makes the discipline of one link, or `None` for a plain drop-tail queue.
    pub fn build(&self) -> Option<Box<dyn Discipline>> {
        let constructor = self.constructor.as_ref()?;
        Some(constructor())
    }
}

impl Default for QueueConfig {
    fn default() -> Self {
        Self {
            name: Self::FIFO.to_owned(),
            params: serde_json::Value::Null,
            constructor: None,
        }
    }
}

impl PartialEq for QueueConfig {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.params == other.params
    }
}

impl fmt::Debug for QueueConfig {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} {}", self.name, self.params)
    }
}
