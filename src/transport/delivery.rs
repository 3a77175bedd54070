//! Samples of the rate at which the path delivers a flow's packets.
//!
//! The method and the names are those of draft-cheng-iccrg-delivery-rate-estimation-02, section 3.
//! Each packet remembers how much had been delivered when it left. Its acknowledgement then shows
//! how much more was delivered during its round trip.

use crate::congestion::DeliverySample;
use crate::units::{Bytes, Time};

/// How far delivery has come. The flow has one, and each packet in flight has a copy of it from
/// the moment that it left.
#[derive(Clone, Copy, Debug, Default)]
pub struct Delivery {
    /// All the bytes that have been acknowledged.
    delivered: Bytes,
    /// When the latest of them was acknowledged.
    delivered_time: Time,
    /// When the latest acknowledged packet left, which is where the next sample's flight begins.
    first_sent_time: Time,
}

impl Delivery {
    /// Begins a new flight, so that the pause before it does not count in any sample.
    pub fn restart(&mut self, now: Time) {
        self.delivered_time = now;
        self.first_sent_time = now;
    }

    /// Counts newly acknowledged `bytes`, the newest of which left at `sent_time`.
    #[inline]
    pub fn on_ack(&mut self, now: Time, bytes: Bytes, sent_time: Time) {
        self.delivered += bytes;
        self.delivered_time = now;
        self.first_sent_time = sent_time;
    }

    /// The sample that covers all that has happened since the `earlier` copy was taken.
    #[inline]
    pub fn since(&self, earlier: &Self, app_limited: bool) -> DeliverySample {
        let send_elapsed = self.first_sent_time - earlier.first_sent_time;
        let ack_elapsed = self.delivered_time - earlier.delivered_time;
        DeliverySample {
            bytes: self.delivered - earlier.delivered,
            interval: send_elapsed.max(ack_elapsed),
            app_limited,
        }
    }
}
