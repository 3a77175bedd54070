//! Prints each paper's figures beside weir's, as Markdown. `make reproduce` runs it.

#[path = "../tests/sim/papers/mod.rs"]
mod papers;
#[path = "../tests/sim/run.rs"]
mod run;

use std::process::ExitCode;

use papers::cohabitation::mean_rate;
use papers::{Claim, cohabitation, ns2, rc3, response};

fn table(title: &str, claims: &[Claim]) -> bool {
    println!("\n## {title}\n\n| figure | published | weir | holds |\n|---|--:|--:|---|");
    for claim @ Claim {
        what,
        published,
        measured,
        ..
    } in claims
    {
        let decimals = if *published >= 30.0 { 1 } else { 3 };
        println!(
            "| {what} | {published} | {measured:.decimals$} | {} |",
            if claim.holds() { "yes" } else { "**no**" }
        );
    }
    claims.iter().all(Claim::holds)
}

/// The paper's text gives TCP's rate for some stretches of Figure 3, and calls Figure 4 very similar.
fn limiters() {
    println!("\n## Cohabitation, Figures 3 and 4: TCP's rate in Mbit/s\n");
    println!(
        "| RTT | seconds | TCP flows | fair | published | pdrop | pdrop, half sampled | weighted |\n|---|---|--:|--:|--:|--:|--:|--:|"
    );
    for (rtt, published) in [
        (20, ["-", "300", "250", "-"]),
        (100, ["-", "-", "100", "-"]),
    ] {
        let runs = [
            ("cohabitation-fig3", ""),
            ("cohabitation-fig4", ""),
            ("cohabitation-fig3", "links.0.xcp=true"),
        ];
        let runs = std::thread::scope(|scope| {
            runs.map(|(name, change)| {
                scope.spawn(move || run::demo(name, &format!("flows.*.rtt={rtt}ms; {change}")))
            })
            .map(|thread| thread.join().unwrap())
        });
        for ((times, flows), published) in [
            ((20.0, 30.0), 1.0),
            ((30.0, 50.0), 2.0),
            ((60.0, 70.0), 3.0),
            ((70.0, 110.0), 3.0),
        ]
        .into_iter()
        .zip(published)
        {
            let rates = runs
                .each_ref()
                .map(|results| format!("{:.0}", mean_rate(results, "tcp", times)))
                .join(" | ");
            println!(
                "| {rtt} ms | {} to {} | {flows} | {:.0} | {published} | {rates} |",
                times.0,
                times.1,
                1000.0 * flows / (10.0 + flows)
            );
        }
    }
}

fn main() -> ExitCode {
    let held = [
        table("CUBIC draft, Tables 1 and 2", &response::cubic()),
        table("LTCP draft, response function", &response::ltcp()),
        table("Reno and YeAH against ns-2", &ns2::tcp()),
        table("XCP against ns-2", &ns2::xcp()),
        table(
            "RC3",
            &rc3::idle_path()
                .into_iter()
                .chain(rc3::under_load())
                .collect::<Vec<_>>(),
        ),
        table("Cohabitation, Figure 2", &cohabitation::starvation()),
    ];
    limiters();
    if held.contains(&false) {
        ExitCode::FAILURE
    } else {
        ExitCode::SUCCESS
    }
}
