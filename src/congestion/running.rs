//! A flow's controller, as its sender holds it.

use super::{Controller, Departure, Ecn, Stamp, Window};
use crate::units::Rate;

/// All that a controller says about a packet that is leaving.
pub struct SendAnswers {
    pub stamp: Option<Stamp>,
    pub window: Window,
    pub pacing_rate: Option<Rate>,
    pub ecn: Option<Ecn>,
}

/// Every [`Controller`] is one of these. A sender does not know its controller's type, so each call
/// goes through a pointer. This asks the four questions about a packet in one such call.
pub trait RunningController: Controller {
    fn answer_departure(&mut self, departure: &Departure) -> SendAnswers;
}

impl<C: Controller> RunningController for C {
    fn answer_departure(&mut self, departure: &Departure) -> SendAnswers {
        let stamp = self.on_send(departure);
        SendAnswers {
            stamp,
            window: self.window(),
            pacing_rate: self.pacing_rate(),
            ecn: self.ecn(),
        }
    }
}
