//! What the lab needs of users' own programs, whether they are a scenario's commands or the one of
//! `weir shell`, and how it measures them.

use std::process::ExitStatus;

use typed_index_collections::TiVec;

use super::network::Pair;
use crate::dataplane::Dataplane;
use crate::ids::{ByEnd, End, GroupId, RouteId};
use crate::results::Sample;
use crate::results::summary::{CommandSummary, CommandsSummary, bits_per_sec};
use crate::scenario::{ProgramTcp, Scenario};
use crate::sys::{Clock, tcp};
use crate::units::{Span, Time};

/// The programs on a lab's hosts, which its main thread starts, watches and stops.
pub trait Programs {
    /// Starts and stops the programs that are due by `now`, and notes those that have ended.
    fn advance(&mut self, now: Time, meter: &Meter);

    /// When the next program is due to start.
    fn deadline(&self) -> Time;

    /// Sleeps for `span`, or until a program ends.
    fn sleep(&mut self, span: Span);

    /// Whether the run is over because of the programs.
    fn ends_run(&self) -> bool;

    /// Ends all the programs, and returns a message for each one that failed.
    fn finish(&mut self, meter: &Meter) -> Vec<String>;

    /// What became of the program on one host, if that has any.
    fn record(&self, group: GroupId, end: End) -> Option<&Record>;
}

/// The time, and the IP bytes that had reached each host of one group by then.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    time: Time,
    bytes: ByEnd<u64>,
}

impl Reading {
    fn new(time: Time, route_bytes: &TiVec<RouteId, u64>, group: GroupId) -> Self {
        let bytes_to = |end: End| route_bytes[RouteId::new(group, !end)];
        Self {
            time,
            bytes: ByEnd {
                sender: bytes_to(End::Sender),
                receiver: bytes_to(End::Receiver),
            },
        }
    }
}

/// What became of one program.
#[derive(Default)]
pub struct Record {
    /// The reading just before the program started, if it did.
    pub started: Option<Reading>,
    /// The reading when it ended, or when weir told it to.
    pub ended: Option<Reading>,
    pub status: Option<ExitStatus>,
    /// Whether weir ended it.
    pub was_stopped: bool,
}

impl Record {
    fn summary(&self) -> CommandSummary {
        CommandSummary {
            status: self.status.and_then(|status| status.code()),
            stopped: self.was_stopped,
        }
    }
}

/// The IP bytes that had reached the end of each route by the time of some sample.
#[derive(Clone)]
struct Totals {
    time: Time,
    route_bytes: TiVec<RouteId, u64>,
}

/// The bytes that the routes have delivered, added up over the samples.
pub struct Deliveries {
    warmup_end: Time,
    after_warmup: Totals,
    latest: Totals,
}

impl Deliveries {
    pub fn new(scenario: &Scenario) -> Self {
        let nothing = Totals {
            time: Time::ZERO,
            route_bytes: vec![0; scenario.routes().len()].into(),
        };
        Self {
            warmup_end: Time::at(scenario.warmup),
            after_warmup: nothing.clone(),
            latest: nothing,
        }
    }

    pub fn add(&mut self, sample: &Sample) {
        self.latest.time = sample.taken;
        let totals = self.latest.route_bytes.iter_mut();
        for (total, bytes) in totals.zip(&sample.fabric.route_bytes) {
            *total += bytes;
        }
        if sample.due <= self.warmup_end {
            self.after_warmup.clone_from(&self.latest);
        }
    }

    /// The figures of a group's finished `programs`, whose congestion control was `tcp`.
    pub fn summary(
        &self,
        group: GroupId,
        programs: &impl Programs,
        tcp: String,
    ) -> CommandsSummary {
        let client = programs.record(group, End::Sender);
        let server = programs.record(group, End::Receiver);
        let delivered = match client.or(server) {
            Some(record) => self.measured_while(group, record),
            None => Delivered::default(),
        };
        let rate_to = |end: End| {
            let rate = bits_per_sec(delivered.bytes[end], delivered.span);
            (!delivered.span.is_zero()).then_some(rate)
        };
        CommandsSummary {
            active_s: delivered.span.as_secs(),
            upload_bps: rate_to(End::Receiver),
            download_bps: rate_to(End::Sender),
            client: client.map(Record::summary),
            server: server.map(Record::summary),
            tcp,
        }
    }

    /// What reached a group's hosts in that part of the measured time in which a program ran.
    fn measured_while(&self, group: GroupId, program: &Record) -> Delivered {
        let Some(mut first) = program.started.clone() else {
            return Delivered::default();
        };
        if first.time < self.after_warmup.time {
            let totals = &self.after_warmup;
            first = Reading::new(totals.time, &totals.route_bytes, group);
        }
        let last = match &program.ended {
            Some(ended) if ended.time < self.latest.time => ended.clone(),
            _ => Reading::new(self.latest.time, &self.latest.route_bytes, group),
        };
        if last.time <= first.time {
            return Delivered::default();
        }
        Delivered {
            span: last.time - first.time,
            bytes: ByEnd {
                sender: last.bytes.sender - first.bytes.sender,
                receiver: last.bytes.receiver - first.bytes.receiver,
            },
        }
    }
}

/// The IP bytes that reached each host of a group in some `span` of time.
#[derive(Default)]
struct Delivered {
    span: Span,
    bytes: ByEnd<u64>,
}

/// Takes readings between the samples, so that a program's rates cover exactly the time for which
/// it ran, however short that is.
pub struct Meter<'a> {
    pub clock: Clock,
    pub dataplane: &'a Dataplane,
    pub deliveries: &'a Deliveries,
}

impl Meter<'_> {
    pub fn read(&self, group: GroupId) -> Reading {
        let time = self.clock.now();
        let mut route_bytes = self.dataplane.unsampled_route_bytes();
        let sampled = &self.deliveries.latest.route_bytes;
        for (bytes, earlier) in route_bytes.iter_mut().zip(sampled) {
            *bytes += earlier;
        }
        Reading::new(time, &route_bytes, group)
    }
}

/// Names the congestion control of the programs on these `hosts`, as the summary does.
pub fn tcp_name(tcp: &ProgramTcp, hosts: &Pair) -> String {
    match tcp {
        ProgramTcp::KernelDefault => {
            let name = hosts.sender.namespace.run_inside(tcp::default_controller);
            format!("kernel:{}", name.as_deref().unwrap_or("unknown"))
        }
        ProgramTcp::Kernel(name) => format!("kernel:{name}"),
        ProgramTcp::Relayed(senders) => format!("weir:{}", senders.sender.algorithm.name),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Registry;

    const GROUP: GroupId = GroupId(0);

    /// Four samples, a second apart, of which the first is the warm-up. Each second, 100 bytes
    /// reach the server's host and 1,000 the client's.
    fn four_seconds() -> Deliveries {
        let text = "{duration: 4s, warmup: 1s, links: [{}], flows: [{client: ls}]}";
        let scenario = Scenario::parse(text, "test", &[], &Registry::builtin()).unwrap();
        let mut deliveries = Deliveries::new(&scenario);
        for second in 1..=4 {
            let mut sample = Sample::default();
            sample.due = Time::at(Span::secs(second));
            sample.taken = sample.due;
            sample.fabric.route_bytes = vec![100, 1000].into();
            deliveries.add(&sample);
        }
        deliveries
    }

    fn measured_between(start_ms: u64, end_ms: u64) -> Delivered {
        let reading = |millis: u64| Reading {
            time: Time::at(Span::millis(millis)),
            bytes: ByEnd {
                sender: millis,
                receiver: millis / 10,
            },
        };
        let record = Record {
            started: Some(reading(start_ms)),
            ended: Some(reading(end_ms)),
            ..Record::default()
        };
        four_seconds().measured_while(GROUP, &record)
    }

    #[test]
    fn only_the_time_and_the_bytes_of_a_programs_own_run_count() {
        let delivered = measured_between(1200, 1250);
        assert_eq!(delivered.span, Span::millis(50));
        assert_eq!(delivered.bytes.sender, 50);
        assert_eq!(delivered.bytes.receiver, 5);
    }

    #[test]
    fn the_warm_up_and_the_time_after_the_run_are_left_out() {
        let delivered = measured_between(500, 4300);
        assert_eq!(delivered.span, Span::secs(3));
        assert_eq!(delivered.bytes.sender, 3000);
        assert_eq!(delivered.bytes.receiver, 300);
        assert_eq!(measured_between(100, 900).span, Span::ZERO);
    }
}
