//! Policies of any size, and a varied mix of requests for them.

use std::net::{IpAddr, Ipv4Addr};

use fastrand::Rng;

/// The lowest first.
pub const LEVELS: [&str; 5] = ["routine", "priority", "immediate", "flash", "flash-override"];
/// Few enough to stay in the processor's cache, as a request that has just been received does.
pub const REQUESTS: usize = 512;

/// What a grant's one condition is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum By {
    User,
    Address,
    Prefix,
}

pub struct Grant {
    pub by: By,
    /// As the policy writes it.
    pub entry: String,
    /// Its highest place in `LEVELS`. Every grant also gives `wps.1`.
    pub level: usize,
}

pub struct Sample {
    pub message: Vec<u8>,
    pub user: String,
    pub source: IpAddr,
    pub number: String,
    pub level: usize,
    pub is_granted: bool,
}

pub fn grants(count: u32, kinds: &[By]) -> Vec<Grant> {
    let grant = |(index, by): (u32, &By)| {
        let entry = match by {
            By::User => format!("user{index:06}@example.mil"),
            By::Address => format!("{}/28", Ipv4Addr::from_bits(0x0A00_0000 + (index << 4))),
            By::Prefix => format!("+1{index:06}*"),
        };
        Grant { by: *by, entry, level: 1 + index as usize % 3 }
    };
    (0..count).zip(kinds.iter().cycle()).map(grant).collect()
}

pub fn policy(grants: &[Grant]) -> String {
    let table = |grant: &Grant| {
        let key = match grant.by {
            By::User => "users",
            By::Address => "sources",
            By::Prefix => "to",
        };
        format!("[[grant]]\n{key} = [\"{}\"]\nup-to = [\"dsn.{}\", \"wps.1\"]\n", grant.entry, LEVELS[grant.level])
    };
    "version = 1\norder = [\"dsn\", \"wps\"]\n".to_owned() + &String::from_iter(grants.iter().map(table))
}

/// INVITEs of 600 bytes with two values, each meeting a grant picked at random. One in ten claims too much.
pub fn samples(grants: &[Grant], count: usize, with_header: bool) -> Vec<Sample> {
    let mut rng = Rng::with_seed(1);
    let sample = |_| {
        let index = rng.u32(..grants.len() as u32);
        let (grant, is_granted) = (&grants[index as usize], rng.u8(..10) > 0);
        let mut own = |by| if grant.by == by { index } else { rng.u32(500_000..999_999) };
        let (user, network, prefix) =
            (format!("user{:06}@example.mil", own(By::User)), own(By::Address), own(By::Prefix));
        let source = Ipv4Addr::from_bits(0x0A00_0000 + (network << 4) + rng.u32(..16));
        let (number, id) = (format!("+1{prefix:06}{:04}", rng.u32(..10_000)), rng.u64(..));
        let level = if is_granted { rng.usize(..=grant.level) } else { grant.level + 1 };
        let claim = format!("Resource-Priority: dsn.{}, wps.{}\r\n", LEVELS[level], rng.u8(1..5));
        let head = format!(
            "INVITE sip:{number}@example.net SIP/2.0\r\nVia: SIP/2.0/UDP {source}:5060;branch=z9hG4bK{id:x};rport\r\n\
             Max-Forwards: 70\r\nFrom: <sip:{user}>;tag={:x}\r\nTo: <sip:{number}@example.net>\r\nCall-ID: {id:x}@{source}\r\n\
             CSeq: 1 INVITE\r\nContact: <sip:caller@{source}:5060>\r\n{}Allow: INVITE, ACK, CANCEL, BYE, OPTIONS, UPDATE, PRACK\r\n\
             Supported: timer, 100rel\r\nContent-Length: 0\r\nUser-Agent: ",
            id as u32,
            if with_header { &claim } else { "" },
        );
        Sample {
            message: format!("{head:x<596}\r\n\r\n").into_bytes(),
            user,
            source: source.into(),
            number,
            level,
            is_granted,
        }
    };
    (0..count).map(sample).collect()
}

impl Sample {
    pub fn request(&self) -> rph_core::Request<'_> {
        let (source, user) = (Some(self.source), Some(self.user.as_bytes()));
        rph_core::Request { source, user, ..rph_core::Request::new(&self.message) }
    }
}
