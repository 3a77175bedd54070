//! Every metric's name, labels and meaning. The names get the prefix `weir_`.

use super::families::Families;
use super::totals::{LinkTotals, SenderTotals, Totals};
use crate::link::DropReason;
use crate::units::Span;

pub fn collect(totals: &Totals) -> Families {
    let mut out = Families::default();
    for (name, link) in totals.names.links.iter().zip(&totals.links) {
        collect_link(&mut out, name, link);
        collect_xcp(&mut out, name, link);
    }
    collect_flows(&mut out, totals);
    collect_senders(&mut out, totals);
    collect_health(&mut out, totals);
    out
}

fn collect_link(
    out: &mut Families,
    name: &str,
    LinkTotals {
        ledger,
        latest,
        jain,
        ..
    }: &LinkTotals,
) {
    let link = &[("link", name)];
    out.counter(
        "link_arrived_packets_total",
        link,
        ledger.arrived as f64,
        "Packets offered to the link.",
    );
    out.counter(
        "link_delivered_packets_total",
        link,
        ledger.delivered as f64,
        "Packets that reached its far end.",
    );
    out.gauge(
        "link_held_packets",
        link,
        latest.held as f64,
        "Packets queued or in flight.",
    );
    out.counter(
        "link_capacity_bytes_total",
        link,
        ledger.capacity_bytes,
        "Bytes that the rate or the trace allowed.",
    );
    out.counter(
        "link_used_bytes_total",
        link,
        ledger.used_bytes,
        "Bytes of that capacity that were used, with overhead.",
    );
    out.counter(
        "link_ecn_marks_total",
        link,
        ledger.ecn_marks as f64,
        "Packets that the AQM marked.",
    );
    out.histogram(
        "link_queue_delay_seconds",
        link,
        &ledger.queue_delay,
        "The wait of normal-priority packets.",
    );
    out.gauge(
        "link_jain_index",
        link,
        *jain,
        "Jain's index of the flows that left the box by this link in the last second.",
    );
    for (class, counts) in ledger.classes.iter() {
        let queued = latest.queued_bytes[class];
        if queued.is_none() && counts.sent_packets == 0 {
            continue;
        }
        let labels = &[("link", name), ("class", class.name())];
        out.counter(
            "link_sent_bytes_total",
            labels,
            counts.sent_bytes as f64,
            "IP bytes that left the queue.",
        );
        out.counter(
            "link_sent_packets_total",
            labels,
            counts.sent_packets as f64,
            "Packets that left the queue.",
        );
        out.gauge(
            "link_queue_bytes",
            labels,
            queued.unwrap_or(0) as f64,
            "IP bytes that wait.",
        );
        for reason in DropReason::ALL {
            let count = counts.drops[reason];
            out.counter(
                "link_dropped_packets_total",
                &[labels[0], labels[1], ("reason", reason.name())],
                count as f64,
                "Packets that the link dropped.",
            );
        }
    }
}

fn collect_xcp(out: &mut Families, name: &str, LinkTotals { latest, recent, .. }: &LinkTotals) {
    let (Some(xcp), link) = (latest.xcp, &[("link", name)]) else {
        return;
    };
    out.gauge(
        "xcp_feedback_bytes_per_second",
        link,
        xcp.feedback,
        "The last control interval's aggregate feedback.",
    );
    out.gauge(
        "xcp_open_capacity_bytes_per_second",
        link,
        xcp.open_capacity,
        "The capacity that XCP's controller is told.",
    );
    out.gauge(
        "xcp_control_interval_seconds",
        link,
        xcp.interval.as_secs(),
        "The control interval: the flows' mean RTT.",
    );
    out.gauge(
        "xcp_persistent_queue_bytes",
        link,
        xcp.persistent_queue as f64,
        "The queue that did not drain.",
    );
    out.gauge(
        "xcp_p_drop_ratio",
        link,
        xcp.p_drop.0,
        "The pdrop limiter's probability; zero while it rests.",
    );
    for (index, class) in ["xcp", "tcp"].into_iter().enumerate() {
        let (labels, own) = (&[link[0], ("class", class)], |xcp: f64| {
            if index == 0 { xcp } else { 1.0 - xcp }
        });
        out.gauge(
            "xcp_estimated_flows",
            labels,
            latest
                .ledger
                .flow_estimate()
                .map(|flows| [flows.xcp, flows.tcp][index]),
            "The estimated number of flows.",
        );
        out.gauge(
            "class_fair_share_ratio",
            labels,
            recent.xcp_fair_share().map(own),
            "The class's part of the flows in the last second.",
        );
        out.gauge(
            "class_share_ratio",
            labels,
            recent.xcp_share().map(own),
            "The class's part of XCP's and TCP's bytes in the last second.",
        );
    }
}

fn collect_flows(out: &mut Families, totals: &Totals) {
    let mut flow = |link: &str, flow: &str, class: &str, bytes: u64| {
        let labels = &[("link", link), ("flow", flow), ("class", class)];
        out.counter(
            "flow_sent_bytes_total",
            labels,
            bytes as f64,
            "IP bytes of a flow that left the box by this link.",
        );
    };
    for ((link, key), seen) in &totals.seen {
        flow(
            &totals.names.links[*link],
            &key.to_string(),
            seen.class.name(),
            seen.bytes,
        );
    }
    totals
        .names
        .links
        .iter()
        .zip(&totals.links)
        .for_each(|(name, link)| flow(name, "other", "other", link.other_bytes));
}

fn collect_senders(out: &mut Families, totals: &Totals) {
    out.gauge(
        "jain_index",
        &[],
        totals.jain,
        "Jain's index of the goodput of the lab's endless flows in the last second.",
    );
    let counters = |out: &mut Families, group: &str, flow: &str, sender: &SenderTotals| {
        let labels = &[("group", group), ("flow", flow)];
        out.counter(
            "sender_delivered_bytes_total",
            labels,
            sender.bytes as f64,
            "Payload that reached the receiver.",
        );
        out.counter(
            "sender_retransmitted_packets_total",
            labels,
            sender.retransmits as f64,
            "Packets sent again.",
        );
    };
    for (id, sender) in &totals.senders {
        let (group, flow) = (&totals.names.groups[id.group.0].0, id.index.to_string());
        counters(out, group, &flow, sender);
        out.gauge(
            "sender_window_packets",
            &[("group", group), ("flow", &flow)],
            sender.window,
            "The congestion window.",
        );
        out.gauge(
            "sender_rtt_seconds",
            &[("group", group), ("flow", &flow)],
            sender.rtt.map(Span::as_secs),
            "The round-trip time.",
        );
    }
    for ((name, _), group) in totals.names.groups.iter().zip(&totals.groups) {
        let labels = &[("group", name.as_str())];
        counters(out, name, "other", &group.other);
        out.counter(
            "group_delivered_bytes_total",
            labels,
            group.bytes as f64,
            "Payload that reached the group's receiver.",
        );
        out.gauge(
            "group_active_flows",
            labels,
            group.active as f64,
            "Flows that have started and not ended.",
        );
        out.histogram(
            "group_completion_seconds",
            labels,
            &group.completion_times,
            "Completion times of finite flows.",
        );
    }
}

fn collect_health(out: &mut Families, totals: &Totals) {
    let health = &totals.health;
    for ((name, counts), up) in totals
        .names
        .ports
        .iter()
        .zip(&totals.ports)
        .zip(&totals.ports_up)
    {
        let port = &[("port", name.as_str())];
        out.gauge(
            "port_up",
            port,
            f64::from(*up),
            "1 while the interface exists and has a carrier.",
        );
        out.counter(
            "port_received_packets_total",
            port,
            counts.received as f64,
            "Packets read, counting each segment.",
        );
        out.counter(
            "port_unforwarded_packets_total",
            port,
            counts.unforwarded as f64,
            "Packets read that the bridge filtered or the router kept.",
        );
        out.counter(
            "port_sent_packets_total",
            port,
            counts.sent as f64,
            "Packets written, counting each segment.",
        );
    }
    out.gauge(
        "fidelity_ok",
        &[],
        f64::from(totals.keeping_up),
        "1 if the machine kept up in the last second.",
    );
    out.histogram(
        "fidelity_late_seconds",
        &[],
        &health.late,
        "How long after its time each packet was written.",
    );
    for (place, count) in [
        ("receive", health.receive_drops),
        ("send", health.send_drops),
        ("handoff", health.handoff_drops),
        ("host", health.host_drops),
        ("unusable", health.unusable_frames),
    ] {
        out.counter(
            "fidelity_dropped_packets_total",
            &[("place", place)],
            count as f64,
            "Packets lost by the machine, not by a link.",
        );
    }
    for load in &health.threads {
        let thread = format!("{}-{}", load.role.name(), load.index);
        out.counter(
            "thread_running_seconds_total",
            &[("thread", &thread)],
            load.running.as_secs(),
            "Time on a core.",
        );
        out.counter(
            "thread_waiting_seconds_total",
            &[("thread", &thread)],
            load.waiting.as_secs(),
            "Time spent waiting for a core.",
        );
    }
    for (result, count) in ["failure", "success"].into_iter().zip(totals.reloads) {
        out.counter(
            "config_reloads_total",
            &[("result", result)],
            count as f64,
            "Reloads asked for with SIGHUP.",
        );
    }
    out.gauge(
        "config_last_reload_successful",
        &[],
        f64::from(totals.last_reload_ok),
        "0 while a refused file has left the older config running.",
    );
    out.gauge(
        "build_info",
        &[("version", env!("CARGO_PKG_VERSION"))],
        1.0,
        "The running version.",
    );
}
