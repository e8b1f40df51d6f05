//! The URLs that may be fetched.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ureq::http::Uri;
use ureq::http::uri::Scheme;

use crate::addresses::Listed;
use crate::{Error, Failure};

const LONGEST_URL: usize = 512;
const USUAL_PORTS: [u16; 2] = [443, 8443];

/// The hosts that the operator lets certificates be fetched from.
#[derive(Clone, Debug)]
pub struct Hosts(Vec<Entry>);

#[derive(Clone, Debug)]
struct Entry {
    host: Host,
    is_wildcard: bool,
    port: Option<u16>,
}

#[derive(Clone, Debug, PartialEq)]
enum Host {
    /// In lower case.
    Name(String),
    Address(IpAddr),
}

impl Hosts {
    /// Reads entries separated by commas or spaces: `cr.example.net`, `*.example.net`, `192.0.2.1` or `[2001:db8::1]`,
    /// each with an optional `:port`. A wildcard stands for one label or more. An empty list allows nothing.
    pub fn parse(list: &str) -> Result<Self, Error> {
        let entries =
            list.split(|letter: char| letter == ',' || letter.is_whitespace()).filter(|text| !text.is_empty());
        let read = |text: &str| Entry::parse(text).map_err(|fault| Error::new(format!("the host {text:?} {fault}")));
        entries.map(read).collect::<Result<_, _>>().map(Self)
    }

    /// Whether a URL may be fetched, as far as can be told without resolving its host.
    pub fn check(&self, url: &str) -> Result<(), Failure> {
        self.admit(url).map(drop)
    }

    /// The URL as the client takes it, so that it is parsed only once.
    pub(crate) fn admit(&self, url: &str) -> Result<Uri, Failure> {
        if url.len() > LONGEST_URL {
            return Err(refusal(&format!("the URL is longer than {LONGEST_URL} bytes")));
        }
        // The parser would drop a fragment silently.
        if url.contains(['?', '#']) {
            return Err(refusal("the URL has a query or a fragment"));
        }
        let is_plain = url.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
        let url = url.parse::<Uri>().ok().filter(|_| is_plain).ok_or_else(|| refusal("the URL is malformed"))?;
        self.listing(&url)?;
        Ok(url)
    }

    /// The most generous way in which the URL's host and port are listed.
    pub(crate) fn listing(&self, url: &Uri) -> Result<Listed, Failure> {
        let authority = url.authority().filter(|_| url.scheme() == Some(&Scheme::HTTPS));
        let authority = authority.ok_or_else(|| refusal("the URL is not https"))?;
        if authority.as_str().contains('@') {
            return Err(refusal("the URL has a user name"));
        }
        // The parser reads a port that is out of range as none, so the parts must add up to the whole.
        let (name, port) = (authority.host(), authority.port_u16());
        let is_whole = authority.as_str() == port.map_or_else(|| name.to_owned(), |port| format!("{name}:{port}"));
        let host =
            Host::parse(name).filter(|_| is_whole).ok_or_else(|| refusal("the URL's host or port is malformed"))?;
        let port = port.unwrap_or(443);
        let entries = || self.0.iter().filter(|entry| entry.covers(&host));
        let listed = entries().filter(|entry| entry.port.map_or(USUAL_PORTS.contains(&port), |own| own == port));
        let listed = listed.map(|entry| if entry.is_wildcard { Listed::ByWildcard } else { Listed::Exactly }).max();
        listed.ok_or_else(|| match entries().next() {
            Some(_) => refusal(&format!("port {port} is not listed for {name}")),
            None => refusal(&format!("{name} is not a listed host")),
        })
    }
}

impl Entry {
    /// The error completes "the host ...".
    fn parse(text: &str) -> Result<Self, &'static str> {
        if text.contains('/') {
            return Err("must be a name or an address alone, without https:// or a path");
        }
        let (host, port) = match text.rsplit_once(':') {
            _ if text.parse::<Ipv6Addr>().is_ok() => (format!("[{text}]"), None),
            Some((host, port)) if !text.ends_with(']') => {
                let port = port.parse().ok().filter(|&port| port != 0).ok_or("has a port that is not 1 to 65535")?;
                (host.to_owned(), Some(port))
            }
            _ => (text.to_owned(), None),
        };
        let suffix = host.strip_prefix("*.");
        match Host::parse(suffix.unwrap_or(&host)) {
            Some(Host::Address(_)) if suffix.is_some() => Err("has a wildcard before an address"),
            Some(Host::Address(address)) if !Listed::Exactly.may_reach(address) => {
                Err("is link-local, and such addresses are never fetched from")
            }
            Some(host) => Ok(Self { host, is_wildcard: suffix.is_some(), port }),
            None => Err("is not like cr.example.net, *.example.net or 192.0.2.1"),
        }
    }

    fn covers(&self, host: &Host) -> bool {
        match (&self.host, host) {
            (Host::Name(suffix), Host::Name(name)) if self.is_wildcard => {
                name.strip_suffix(suffix).is_some_and(|front| front.ends_with('.'))
            }
            (own, host) => own == host,
        }
    }
}

impl Host {
    fn parse(text: &str) -> Option<Self> {
        if let Some(inner) = text.strip_prefix('[') {
            return Some(Self::Address(inner.strip_suffix(']')?.parse::<Ipv6Addr>().ok()?.into()));
        }
        if let Ok(address) = text.parse::<Ipv4Addr>() {
            return Some(Self::Address(address.into()));
        }
        let name = text.to_ascii_lowercase();
        let is_label = |label: &str| {
            (1..=63).contains(&label.len())
                && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        // The system's resolver takes 127.1 and 0x7f000001 for addresses.
        let last = name.rsplit('.').next()?;
        let is_number = last.starts_with("0x") || last.bytes().all(|byte| byte.is_ascii_digit());
        (!is_number && name.split('.').all(is_label)).then_some(Self::Name(name))
    }
}

fn refusal(cause: &str) -> Failure {
    Failure::NotAllowed(cause.to_owned())
}
