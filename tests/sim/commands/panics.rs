//! What becomes of the process when one of its threads panics.

use std::{env, thread};

use crate::workspace::{Workspace, assert_contains, assert_lacks};

/// The environment variable that marks the copy of the test binary in which a thread is to die.
const IS_CHILD: &str = "WEIR_TEST_DIE";

/// No input makes weir panic, so this test runs itself again in a child process, and panics there.
#[test]
fn a_thread_that_dies_takes_the_process_down_loudly() {
    if env::var_os(IS_CHILD).is_some() {
        weir::cli::exit_on_any_panic();
        let _ = thread::spawn(|| panic!("on purpose")).join();
        println!("survived");
        return;
    }
    let test_binary = env::current_exe().unwrap();
    let line = format!("{IS_CHILD}=1 {test_binary:?} a_thread_that_dies --nocapture");
    let printed = Workspace::new().fail(&line);
    assert_contains(&printed, "a thread of weir died");
    assert_lacks(&printed, "survived");
}
