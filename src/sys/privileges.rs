//! Getting the privileges that namespaces need, and giving them up.

use std::{fs, io};

use caps::{CapSet, Capability};
use nix::sched::{CloneFlags, unshare};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::{getegid, geteuid};

use crate::error::{Context, Error, Result};

const NETWORK: [Capability; 3] = [
    Capability::CAP_NET_ADMIN,
    Capability::CAP_NET_RAW,
    Capability::CAP_NET_BIND_SERVICE,
];

fn has(capability: Capability) -> bool {
    caps::has_cap(None, CapSet::Effective, capability).unwrap_or(false)
}

/// Enters a user namespace unless the process may make network namespaces as it is. It must have one thread.
pub fn gain() -> Result<()> {
    if has(Capability::CAP_SYS_ADMIN) && NETWORK.into_iter().all(has) {
        return Ok(());
    }
    let (user, group) = (geteuid(), getegid());
    let enter = || {
        unshare(CloneFlags::CLONE_NEWUSER)?;
        fs::write("/proc/self/setgroups", "deny")?;
        fs::write("/proc/self/uid_map", format!("{user} {user} 1"))?;
        fs::write("/proc/self/gid_map", format!("{group} {group} 1"))
    };
    enter().map_err(|cause| refusal(&cause))?;
    // Users' commands keep their own id, and may still ping and choose any of the kernel's controllers.
    let hand_on = |capability| {
        caps::raise(None, CapSet::Inheritable, capability)
            .and_then(|()| caps::raise(None, CapSet::Ambient, capability))
    };
    NETWORK
        .into_iter()
        .try_for_each(hand_on)
        .map_err(|cause| refusal(&io::Error::other(cause)))
}

/// Why namespaces cannot be made here, and the remedy.
pub fn refusal(cause: &io::Error) -> Error {
    let settings = [
        ("kernel.apparmor_restrict_unprivileged_userns", "1", "0"),
        ("kernel.unprivileged_userns_clone", "0", "1"),
        ("user.max_user_namespaces", "0", "10000"),
        ("user.max_net_namespaces", "0", "10000"),
    ];
    let is = |name: &str, value| {
        fs::read_to_string(format!("/proc/sys/{}", name.replace('.', "/")))
            .is_ok_and(|text| text.trim() == value)
    };
    let remedy = match settings
        .into_iter()
        .find(|(name, blocking, _)| is(name, *blocking))
    {
        Some((name, _, open)) => {
            format!(
                "this system restricts them; allow them with `sudo sysctl {name}={open}`, or run as root"
            )
        }
        None => {
            "run as root (a container needs --cap-add SYS_ADMIN --cap-add NET_ADMIN)".to_owned()
        }
    };
    Error::Input(format!(
        "cannot make network namespaces: {cause}; {remedy}. `weir sim` needs no privileges"
    ))
}

/// For this thread and all that it starts from now on.
pub fn drop_all() -> Result<()> {
    // Only a holder of CAP_SETPCAP may shrink the bounding set, and no_new_privs makes it moot for the others.
    let _ = caps::clear(None, CapSet::Bounding);
    nix::sys::prctl::set_no_new_privs().cannot("give up privileges")?;
    let sets = [
        CapSet::Ambient,
        CapSet::Inheritable,
        CapSet::Effective,
        CapSet::Permitted,
    ];
    sets.into_iter()
        .try_for_each(|set| caps::clear(None, set))
        .cannot("give up capabilities")
}

/// Returns how many descriptors may be open.
pub fn raise_descriptor_limit() -> u64 {
    let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE) else {
        return u64::MAX;
    };
    setrlimit(Resource::RLIMIT_NOFILE, hard, hard).map_or(soft, |()| hard)
}
