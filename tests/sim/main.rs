//! Whole runs in virtual time, and the commands that need no privilege.

mod aqm;
mod commands;
mod counting;
mod docs;
mod fairness;
mod hostile;
mod papers;
mod run;
mod xcp;

use papers::Claim;

fn assert_all_hold(claims: &[Claim]) {
    let describe = |Claim {
                        what,
                        published,
                        measured,
                        ..
                    }: &Claim| format!("{what}: {measured} against {published}");
    let failed: Vec<_> = claims
        .iter()
        .filter(|claim| !claim.holds())
        .map(describe)
        .collect();
    assert!(failed.is_empty() && !claims.is_empty(), "{failed:#?}");
}

macro_rules! claims {
    ($($test:ident: $claims:path,)*) => {$(
        #[test]
        fn $test() {
            assert_all_hold(&$claims());
        }
    )*};
}

claims! {
    reno_and_cubic_follow_the_cubic_drafts_tables: papers::response::cubic,
    ltcp_follows_its_response_function: papers::response::ltcp,
    reno_and_yeah_match_ns2: papers::ns2::tcp,
    xcp_matches_ns2: papers::ns2::xcp,
    rc3_follows_its_model_on_an_idle_path: papers::rc3::idle_path,
    rc3_shortens_flows_under_load: papers::rc3::under_load,
    tcp_starves_xcp_without_a_limiter: papers::cohabitation::starvation,
}
