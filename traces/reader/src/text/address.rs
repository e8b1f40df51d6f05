//! Reads addresses out of banners.

use std::net::{IpAddr, SocketAddr};

use super::Origin;

/// Reads `A -> B`, `from A` and `to B`, wherever they are in the line.
pub(super) fn route(line: &str) -> Origin {
    let mut origin = Origin::default();
    let mut previous = "";
    let mut words = line.split_whitespace().take(64).peekable();
    while let Some(word) = words.next() {
        let next = words.peek().copied().unwrap_or_default();
        if matches!(word, "->" | "-->" | "=>" | "→" | ">") && socket(previous).is_some() {
            (origin.source, origin.destination) = (socket(previous), socket(next));
        } else if let Some((source, destination)) = word.split_once("->") {
            origin.source = origin.source.or(socket(source));
            origin.destination = origin.destination.or(socket(destination));
        } else if word.eq_ignore_ascii_case("from") {
            origin.source = origin.source.or(socket(next));
        } else if word.eq_ignore_ascii_case("to") {
            origin.destination = origin.destination.or(socket(next));
        }
        previous = word;
    }
    origin
}

/// An address with no port is given port 0.
pub fn socket(word: &str) -> Option<SocketAddr> {
    let word = word.trim_matches(['(', ')', '<', '>', ',', ';', '"', '\'']);
    let word = word.trim_end_matches([':', '.']);
    let word = match word.split_once([':', '/']) {
        Some((transport, rest)) if is_transport(transport) => rest,
        _ => word,
    };
    // FreeSWITCH brackets IPv4 too, ngrep brackets nothing, and tcpdump puts a dot before the port.
    let ip = |text: &str| text.trim_matches(['[', ']']).parse::<IpAddr>().ok();
    let with_port = |separator| {
        let (host, port) = word.rsplit_once(separator)?;
        Some(SocketAddr::new(ip(host)?, port.parse().ok()?))
    };
    with_port(':').or_else(|| with_port('.')).or_else(|| Some(SocketAddr::new(ip(word)?, 0)))
}

fn is_transport(word: &str) -> bool {
    ["udp", "tcp", "tls", "sctp", "ws", "wss"].iter().any(|it| it.eq_ignore_ascii_case(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_an_address_is_read() {
        for (word, expected) in [
            ("UDP:192.0.2.1:5060", "192.0.2.1:5060"),
            ("udp/[192.0.2.1]:5060", "192.0.2.1:5060"),
            ("192.0.2.1.5060:", "192.0.2.1:5060"),
            ("192.0.2.1", "192.0.2.1:0"),
            ("[2001:db8::1]:5060", "[2001:db8::1]:5060"),
            ("2001:db8::1:5060", "[2001:db8::1]:5060"),
            ("2001:db8::1.5060", "[2001:db8::1]:5060"),
        ] {
            assert_eq!(socket(word), expected.parse().ok(), "{word}");
        }
        assert_eq!(socket("proxy:5060"), None);
        assert_eq!(socket("10:00:00.000001"), None);
    }
}
