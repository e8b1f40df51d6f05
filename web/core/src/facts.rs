//! The fields for facts and for the peer, read as `--fact`, `--peer` and `--next-hop` are.

use std::net::{IpAddr, SocketAddr};

use rph_core::Fact;
use rph_core::text::brief;
use serde::Serialize;

const SHOWN_FAULTS: usize = 5;

/// Sentences to show beside the two fields.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Faults {
    facts: Vec<String>,
    facts_left_out: usize,
    peer: Option<&'static str>,
}

/// `lines` has one `NAME=VALUE` on each. `peer` is a label, an address or blank.
pub fn read(lines: &str, peer: &str) -> (Vec<Fact>, Faults) {
    let (mut facts, mut faults) = (Vec::new(), Faults::default());
    for (at, line) in lines.lines().enumerate().filter(|(_, line)| !line.trim().is_empty()) {
        match fact(line) {
            Ok(fact) => facts.push(fact),
            Err(cause) if faults.facts.len() < SHOWN_FAULTS => {
                faults.facts.push(format!("Line {} is left out: {cause}", at + 1));
            }
            Err(_) => faults.facts_left_out += 1,
        }
    }
    let peer = peer.trim();
    if let Ok(address) = peer.trim_matches(['[', ']']).parse::<IpAddr>() {
        facts.push(Fact::new(Fact::NEXT_HOP, address.to_string()));
    } else if !peer.is_empty() {
        facts.push(Fact::new(Fact::PEER, peer));
        faults.peer = resembles_address(peer)
            .then_some("Not an IP address, so it is taken as a label. Write one address, without a port.");
    }
    (facts, faults)
}

/// Whether a fact says where the request goes.
pub fn names_peer(fact: &Fact) -> bool {
    [Fact::PEER, Fact::NEXT_HOP].contains(&&*fact.name)
}

/// "peer isdn" or "next hop 203.0.113.7", if any fact names one.
pub fn peer_in_words(facts: &[Fact]) -> Option<String> {
    let words = |fact: &Fact| format!("{} {}", fact.name.replace('-', " "), brief(&fact.value));
    let names = Vec::from_iter(facts.iter().filter(|fact| names_peer(fact)).take(8).map(words));
    (!names.is_empty()).then(|| names.join(", "))
}

fn fact(line: &str) -> Result<Fact, String> {
    let parts = line.split_once('=').filter(|(name, _)| !name.trim().is_empty());
    let (name, value) = parts.ok_or("write a name and a value, as in `entitled=wps.2`")?;
    let fact = Fact::new(name.trim(), value.trim());
    fact.complaint().map_or(Ok(fact), Err)
}

/// Taken for a label, a mistyped address would miss its table, and the peer would seem to get everything.
fn resembles_address(text: &str) -> bool {
    let is_dotted = text.contains('.') && text.chars().all(|it| it.is_ascii_digit() || ".:/".contains(it));
    let is_network = text.split_once('/').is_some_and(|(address, _)| address.parse::<IpAddr>().is_ok());
    is_dotted || is_network || text.parse::<SocketAddr>().is_ok()
}
