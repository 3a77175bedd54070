//! Whether the machine kept up with what it was asked to emulate.

use serde::{Deserialize, Serialize};

use crate::distribution::Distribution;
use crate::units::Span;

/// Frames may leave this late at the 99th percentile.
const TOLERATED_LATENESS: Span = Span::millis(2);
/// Of the time. A thread that is awake for longer sets the pace, whatever the links would allow.
const SATURATED: f64 = 0.9;
/// Of the time. A thread that waits longer for a core is sharing it.
const CROWDED: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Box,
    Hosts,
}

impl Role {
    pub fn name(self) -> &'static str {
        if self == Self::Box { "box" } else { "hosts" }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct ThreadLoad {
    pub role: Role,
    pub index: usize,
    pub span: Span,
    pub running: Span,
    /// Ready to run while something else had the core.
    pub waiting: Span,
}

/// How the machine did over some time.
#[derive(Clone, Debug, Default)]
pub struct Health {
    /// Packets lost: before the box read them, when it wrote them, between its workers, and at the hosts' sockets.
    pub receive_drops: u64,
    pub send_drops: u64,
    pub handoff_drops: u64,
    pub host_drops: u64,
    /// Runts, and offloaded frames that cannot be cut into segments.
    pub unusable_frames: u64,
    /// How long after its logical time each packet was written, and each host's timer was served.
    pub late: Distribution,
    pub host_late: Distribution,
    pub threads: Vec<ThreadLoad>,
}

impl Health {
    pub fn add(&mut self, other: &Self) {
        self.receive_drops += other.receive_drops;
        self.send_drops += other.send_drops;
        self.handoff_drops += other.handoff_drops;
        self.host_drops += other.host_drops;
        self.unusable_frames += other.unusable_frames;
        self.late.add(&other.late);
        self.host_late.add(&other.host_late);
        for load in &other.threads {
            match self
                .threads
                .iter_mut()
                .find(|own| (own.role, own.index) == (load.role, load.index))
            {
                Some(own) => {
                    (own.span, own.running, own.waiting) = (
                        own.span + load.span,
                        own.running + load.running,
                        own.waiting + load.waiting,
                    )
                }
                None => self.threads.push(*load),
            }
        }
    }

    pub fn drops(&self) -> [(&'static str, u64); 4] {
        [
            ("receive", self.receive_drops),
            ("send", self.send_drops),
            ("handoff", self.handoff_drops),
            ("host", self.host_drops),
        ]
    }

    /// The largest part of the time that a thread of `role` spent in the way that `part` picks.
    fn busiest(&self, role: Role, part: fn(&ThreadLoad) -> Span) -> f64 {
        let threads = self
            .threads
            .iter()
            .filter(|load| load.role == role && !load.span.is_zero());
        threads
            .map(|load| part(load).as_secs() / load.span.as_secs())
            .fold(0.0, f64::max)
            .min(1.0)
    }

    pub fn judge(&self) -> Fidelity {
        let mut problems = Vec::new();
        let mut note = |failed: bool, problem: String| problems.extend(failed.then_some(problem));
        let larger_buffers = "lower the rate, or allow larger socket buffers with `sysctl net.core.rmem_max=67108864`";
        let [receive, send, handoff, host] = self.drops().map(|(_, count)| count);
        note(
            receive > 0,
            format!(
                "the kernel dropped {receive} frames before the box could read them; {larger_buffers}"
            ),
        );
        note(
            send > 0,
            format!(
                "the kernel refused {send} packets from the box; check that its interfaces are up, with equal MTUs"
            ),
        );
        note(
            handoff > 0,
            format!(
                "{handoff} packets were lost between busy workers; lower the rate or `workers`"
            ),
        );
        note(
            host > 0,
            format!("the hosts' sockets dropped {host} datagrams; {larger_buffers}"),
        );
        let unusable = self.unusable_frames;
        note(
            unusable > 0,
            format!(
                "{unusable} frames could not be cut into packets; turn off tunnel offloads and BIG TCP on the hosts"
            ),
        );
        for (role, late, what) in [
            (Role::Box, &self.late, "packets left the box"),
            (Role::Hosts, &self.host_late, "senders' timers ran"),
        ] {
            let (name, late) = (role.name(), late.quantile(0.99));
            let (awake, waiting) = (
                self.busiest(role, |load| load.running + load.waiting),
                self.busiest(role, |load| load.waiting),
            );
            let remedy = if waiting > CROWDED {
                format!(
                    "it waited for a core {:.0}% of the time, so stop other programs or lower the rate",
                    waiting * 100.0
                )
            } else {
                "lower the rate or the number of flows, free the machine of other work, or use `weir sim`".to_owned()
            };
            note(
                awake > SATURATED,
                format!(
                    "the thread of the {name} had no time to spare, so it set the pace; {remedy}"
                ),
            );
            note(
                late > TOLERATED_LATENESS,
                format!(
                    "1% of {what} {:.1} ms late or more; {remedy}",
                    late.as_millis()
                ),
            );
        }
        let micros = |span: Span| (span.0 as f64 / 1e3).round();
        Fidelity {
            ok: problems.is_empty(),
            kernel_drops: receive + send + handoff + host,
            late_us: Lateness {
                p50: micros(self.late.quantile(0.5)),
                p99: micros(self.late.quantile(0.99)),
                max: micros(self.late.max()),
            },
            box_load: self.busiest(Role::Box, |load| load.running),
            host_load: self.busiest(Role::Hosts, |load| load.running),
            problems,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fidelity {
    pub ok: bool,
    pub kernel_drops: u64,
    pub late_us: Lateness,
    /// The busiest thread's part of a core.
    pub box_load: f64,
    pub host_load: f64,
    /// Each with what to change.
    pub problems: Vec<String>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Lateness {
    pub p50: f64,
    pub p99: f64,
    pub max: f64,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drop_lateness_or_a_saturated_thread_each_fail_the_check() {
        let load = |running, waiting| {
            let (span, running, waiting) = (
                Span::millis(100),
                Span::millis(running),
                Span::millis(waiting),
            );
            Health {
                threads: vec![ThreadLoad {
                    role: Role::Box,
                    index: 0,
                    span,
                    running,
                    waiting,
                }],
                ..Health::default()
            }
        };
        let mut late = load(10, 1);
        late.late.record(Span::micros(50), 995);
        late.late.record(Span::millis(9), 5);
        assert!(late.judge().ok);
        late.late.record(Span::millis(9), 20);
        let dropped = Health {
            receive_drops: 1,
            ..load(10, 1)
        };
        for (health, cause) in [
            (late, "9.0 ms late"),
            (dropped, "rmem_max"),
            (load(95, 0), "no time"),
            (load(50, 45), "other programs"),
        ] {
            let fidelity = health.judge();
            assert!(
                !fidelity.ok && fidelity.problems[0].contains(cause),
                "{fidelity:?}"
            );
        }
    }
}
