//! Getting the privileges that namespaces need, and giving them up.
//!
//! Linux divides root's privileges into capabilities, which capabilities(7) describes. Any user may
//! make a user namespace, and then has every capability over what is made inside it.

use std::{fs, io};

use caps::errors::CapsError;
use caps::{CapSet, Capability};
use nix::sched::{CloneFlags, unshare};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::{getegid, geteuid};

use crate::error::{Context, Error, Result};

/// The capabilities to configure a network, to open raw sockets, and to listen on low ports.
const NETWORK_CAPABILITIES: [Capability; 3] = [
    Capability::CAP_NET_ADMIN,
    Capability::CAP_NET_RAW,
    Capability::CAP_NET_BIND_SERVICE,
];

/// What Docker and Podman must be told for the lab to run. Beside withholding capabilities, they
/// mount /proc/sys read-only, and their AppArmor profiles forbid writing to it.
pub const CONTAINER_FLAGS: &str = "--cap-add SYS_ADMIN --cap-add NET_ADMIN --cap-add NET_RAW \
    --security-opt systempaths=unconfined --security-opt apparmor=unconfined";

/// A kernel setting by which a system can forbid ordinary users to make namespaces.
struct Restriction {
    /// The setting's name, as the `sysctl` command takes it.
    setting: &'static str,
    forbidding_value: &'static str,
    allowing_value: &'static str,
}

const RESTRICTIONS: [Restriction; 4] = [
    Restriction {
        setting: "kernel.apparmor_restrict_unprivileged_userns",
        forbidding_value: "1",
        allowing_value: "0",
    },
    Restriction {
        setting: "kernel.unprivileged_userns_clone",
        forbidding_value: "0",
        allowing_value: "1",
    },
    Restriction {
        setting: "user.max_user_namespaces",
        forbidding_value: "0",
        allowing_value: "10000",
    },
    Restriction {
        setting: "user.max_net_namespaces",
        forbidding_value: "0",
        allowing_value: "10000",
    },
];

impl Restriction {
    fn is_in_force(&self) -> bool {
        let path = format!("/proc/sys/{}", self.setting.replace('.', "/"));
        fs::read_to_string(path).is_ok_and(|value| value.trim() == self.forbidding_value)
    }
}

/// Makes the process able to make network namespaces. If it cannot yet, it enters a new user
/// namespace, which the kernel allows only while the process has one thread.
pub fn gain() -> Result<()> {
    if has_capability(Capability::CAP_SYS_ADMIN)
        && NETWORK_CAPABILITIES.into_iter().all(has_capability)
    {
        return Ok(());
    }
    enter_user_namespace().map_err(|cause| refusal(&cause))?;
    let_commands_inherit_capabilities().map_err(|cause| refusal(&io::Error::other(cause)))
}

fn has_capability(capability: Capability) -> bool {
    caps::has_cap(None, CapSet::Effective, capability).unwrap_or(false)
}

/// Enters a new user namespace, in which the process keeps its user and group ids.
fn enter_user_namespace() -> io::Result<()> {
    let user = geteuid();
    let group = getegid();
    unshare(CloneFlags::CLONE_NEWUSER)?;
    // Linux marks a program whose file has capabilities as not dumpable, which gives its files in
    // /proc to root (proc(5)). Those capabilities have just been left behind, so the mark can go.
    nix::sys::prctl::set_dumpable(true)?;
    // user_namespaces(7) lets an ordinary user map a group only after giving up `setgroups`.
    fs::write("/proc/self/setgroups", "deny")?;
    // A map's line holds the first id inside, the first id outside, and the number of ids.
    fs::write("/proc/self/uid_map", format!("{user} {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("{group} {group} 1"))
}

/// Passes the network capabilities on to the user's commands. They do not run as root, and would
/// otherwise be unable to ping, or to choose freely among the kernel's congestion controllers.
fn let_commands_inherit_capabilities() -> std::result::Result<(), CapsError> {
    for capability in NETWORK_CAPABILITIES {
        caps::raise(None, CapSet::Inheritable, capability)?;
        caps::raise(None, CapSet::Ambient, capability)?;
    }
    Ok(())
}

/// The error to show when namespaces cannot be made. It names the remedy that suits this system.
pub fn refusal(cause: &io::Error) -> Error {
    let remedy = match RESTRICTIONS.into_iter().find(Restriction::is_in_force) {
        Some(restriction) => format!(
            "this system restricts them; allow them with `sudo sysctl {}={}`, or run as root",
            restriction.setting, restriction.allowing_value
        ),
        None => format!("run as root (a container needs {CONTAINER_FLAGS})"),
    };
    Error::Input(format!(
        "cannot make network namespaces: {cause}; {remedy}. `weir sim` needs no privileges"
    ))
}

/// Gives up every capability, for the calling thread and for all that it starts from now on.
pub fn drop_all() -> Result<()> {
    // The bounding set limits what a program can gain when it is started. Clearing it fails without
    // `CAP_SETPCAP`, but that does no harm, because `no_new_privs` forbids any such gain too.
    let _ = caps::clear(None, CapSet::Bounding);
    nix::sys::prctl::set_no_new_privs().cannot("give up privileges")?;
    for set in [
        CapSet::Ambient,
        CapSet::Inheritable,
        CapSet::Effective,
        CapSet::Permitted,
    ] {
        caps::clear(None, set).cannot("give up capabilities")?;
    }
    Ok(())
}

/// Raises the limit on open file descriptors as far as the process may, and returns the limit. If
/// the limit cannot be read, it is taken to be `u64::MAX`.
pub fn raise_descriptor_limit() -> u64 {
    let Ok((soft_limit, hard_limit)) = getrlimit(Resource::RLIMIT_NOFILE) else {
        return u64::MAX;
    };
    match setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit) {
        Ok(()) => hard_limit,
        Err(_) => soft_limit,
    }
}
