//! Lets the shell resolve names as its caller does, through the link.
//!
//! Most name servers in /etc/resolv.conf are reached like any other address. One on the caller's
//! loopback, as systemd-resolved's is, would be looked for on the shell's own. So the shell sees a
//! copy of the file, in which another address stands for that server.

use std::fs;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV6};

use ipnet::IpNet;

use super::addresses::{HOST_V4, HOST_V6, inside_networks};
use crate::error::{Error, Result, warn};
use crate::lab::network::Pair;
use crate::sys::{interface_index, mounts};

const RESOLV_CONF: &str = "/etc/resolv.conf";
const NSSWITCH_CONF: &str = "/etc/nsswitch.conf";
const DNS_PORT: u16 = 53;
/// The address that stands for the first such name server. Further ones count up from it.
const FIRST_ALIAS: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 53);

/// A name server of the caller's that the shell knows by another address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Alias {
    pub inner: SocketAddr,
    pub outer: SocketAddr,
}

/// The shell's resolv.conf.
struct ResolvConf {
    text: String,
    aliases: Vec<Alias>,
}

/// Covers the resolver's files, where they need it, for the commands that the calling thread starts
/// from now on. Returns the name servers that got other addresses.
pub fn make_reachable(pair: &Pair) -> Result<Vec<Alias>> {
    if let Some(text) = read(NSSWITCH_CONF).as_deref().and_then(without_resolved) {
        cover(NSSWITCH_CONF, &text)?;
    }
    let Some(original) = read(RESOLV_CONF) else {
        warn(format_args!(
            "names will not resolve in the shell, because {RESOLV_CONF} cannot be read; \
             make one with a `nameserver` line"
        ));
        return Ok(Vec::new());
    };
    let mut hidden = inside_networks(pair);
    hidden.push(IpAddr::V4(HOST_V4).into());
    hidden.push(IpAddr::V6(HOST_V6).into());
    let rewritten = ResolvConf::rewrite(&original, &hidden);
    if !rewritten.aliases.is_empty() {
        cover(RESOLV_CONF, &rewritten.text)?;
    }
    Ok(rewritten.aliases)
}

fn read(path: &str) -> Option<String> {
    let bytes = fs::read(path).ok()?;
    Some(String::from_utf8_lossy(&bytes).into_owned())
}

fn cover(path: &str, text: &str) -> Result<()> {
    mounts::cover_file(path, text.as_bytes()).map_err(|cause| {
        Error::Run(format!(
            "cannot give the shell a {path} of its own: {cause}; `--outside` needs to mount one \
             (a container needs --security-opt apparmor=unconfined)"
        ))
    })
}

impl ResolvConf {
    /// Copies the file that resolv.conf(5) describes, and gives an alias to each name server whose
    /// address is in one of the `hidden` networks.
    fn rewrite(original: &str, hidden: &[IpNet]) -> Self {
        let mut copy = Self {
            text: String::new(),
            aliases: Vec::new(),
        };
        for line in original.lines() {
            match name_server(line) {
                Some(server) if hidden.iter().any(|network| network.contains(&server.ip())) => {
                    copy.add_alias(server);
                }
                _ => copy.text += &format!("{line}\n"),
            }
        }
        // A resolver that is given no name server asks its own host.
        if !original.lines().any(|line| name_server(line).is_some()) {
            copy.add_alias(SocketAddr::new(Ipv4Addr::LOCALHOST.into(), DNS_PORT));
        }
        copy
    }

    fn add_alias(&mut self, server: SocketAddr) {
        let alias = Ipv4Addr::from_bits(FIRST_ALIAS.to_bits() + self.aliases.len() as u32);
        self.text += &format!("nameserver {alias}\n");
        self.aliases.push(Alias {
            inner: SocketAddr::new(alias.into(), DNS_PORT),
            outer: server,
        });
    }
}

/// The server that a `nameserver` line names, or `None` for any other line.
fn name_server(line: &str) -> Option<SocketAddr> {
    let mut words = line.strip_prefix("nameserver")?.split_whitespace();
    let server = words.next()?.split(['#', ';']).next()?;
    // An address that is local to a link is followed by its interface (RFC 4007, section 11).
    let Some((address, interface)) = server.split_once('%') else {
        return Some(SocketAddr::new(server.parse().ok()?, DNS_PORT));
    };
    let scope = interface_index(interface).or(interface.parse()).ok()?;
    let no_flow_label = 0;
    Some(SocketAddrV6::new(address.parse().ok()?, DNS_PORT, no_flow_label, scope).into())
}

/// A copy of the file that nsswitch.conf(5) describes, in which DNS takes the place of the source
/// `resolve`, or `None` if it has no such source. That one asks systemd-resolved over a Unix
/// socket, so a lookup would not cross the link.
fn without_resolved(original: &str) -> Option<String> {
    let mut copy = String::new();
    let mut is_changed = false;
    for line in original.lines() {
        let mut words: Vec<&str> = line.split_whitespace().collect();
        if line.trim_start().starts_with("hosts") && words.contains(&"resolve") {
            for word in &mut words {
                if *word == "resolve" {
                    *word = "dns";
                }
            }
            copy += &words.join(" ");
            is_changed = true;
        } else {
            copy += line;
        }
        copy.push('\n');
    }
    is_changed.then_some(copy)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rewrite(original: &str) -> ResolvConf {
        let hidden = ["127.0.0.0/8", "::1/128", "fe80::/10"].map(|text| text.parse().unwrap());
        ResolvConf::rewrite(original, &hidden)
    }

    fn outer_servers(file: &ResolvConf) -> Vec<String> {
        let aliases = file.aliases.iter();
        aliases.map(|alias| alias.outer.to_string()).collect()
    }

    #[test]
    fn hidden_servers_get_aliases_and_all_else_keeps_its_place() {
        let file = rewrite(
            "# nameserver 127.0.0.9\nnameserver\t127.0.0.53# stub\r\nnameserver 192.0.2.1\n\
             nameserver ::1\nnameserver fe80::1%7\nnameserver nonsense\nsearch example.test",
        );
        assert_eq!(
            file.text,
            "# nameserver 127.0.0.9\nnameserver 198.19.0.53\nnameserver 192.0.2.1\n\
             nameserver 198.19.0.54\nnameserver 198.19.0.55\nnameserver nonsense\n\
             search example.test\n"
        );
        assert_eq!(
            outer_servers(&file),
            ["127.0.0.53:53", "[::1]:53", "[fe80::1%7]:53"]
        );
    }

    #[test]
    fn a_file_without_a_server_means_the_callers_loopback() {
        for original in ["", "options ndots:2\n", "nameserver\n"] {
            assert_eq!(outer_servers(&rewrite(original)), ["127.0.0.1:53"]);
        }
        assert!(rewrite("nameserver 192.0.2.1").aliases.is_empty());
    }

    #[test]
    fn lookups_use_dns_in_place_of_systemds_socket() {
        let original = "passwd: files\nhosts:  files resolve [!UNAVAIL=return] dns\n";
        assert_eq!(
            without_resolved(original).unwrap(),
            "passwd: files\nhosts: files dns [!UNAVAIL=return] dns\n"
        );
        assert_eq!(without_resolved("hosts: files dns\n# resolve\n"), None);
    }
}
