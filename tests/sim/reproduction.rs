//! Asserts that weir meets the published figures that `papers` sets beside its own.

use crate::papers::{Claim, cohabitation, ns2, rc3, response};

/// Fails with a list of all the claims that do not hold, or if there is no claim at all.
#[track_caller]
fn assert_all_hold(claims: &[Claim]) {
    assert!(!claims.is_empty());
    let mut failures = Vec::new();
    for claim in claims {
        if !claim.holds() {
            failures.push(format!(
                "{}: {} against {}, outside {:?}",
                claim.figure, claim.measured, claim.published, claim.accepted
            ));
        }
    }
    assert!(failures.is_empty(), "{failures:#?}");
}

#[test]
fn reno_and_cubic_follow_the_cubic_drafts_tables() {
    assert_all_hold(&response::reno_and_cubic());
}

#[test]
fn ltcp_follows_its_response_function() {
    assert_all_hold(&response::ltcp());
}

#[test]
fn reno_and_yeah_match_ns2() {
    assert_all_hold(&ns2::reno_and_yeah());
}

#[test]
fn xcp_matches_ns2() {
    assert_all_hold(&ns2::xcp());
}

#[test]
fn rc3_follows_its_model_on_an_idle_path() {
    assert_all_hold(&rc3::idle_path());
}

#[test]
fn rc3_shortens_flows_under_load() {
    assert_all_hold(&rc3::under_load());
}

#[test]
fn tcp_starves_xcp_without_a_limiter() {
    assert_all_hold(&cohabitation::starvation());
}
