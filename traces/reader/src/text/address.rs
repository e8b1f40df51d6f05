//! Reads addresses out of banners.

use std::net::{IpAddr, SocketAddr};

use super::Origin;

const SOURCE_LABELS: [&str; 3] = ["from", "src", "source"];
const DESTINATION_LABELS: [&str; 3] = ["to", "dst", "destination"];

/// Reads `A -> B`, `from A` and `to B`, wherever they are in the line.
pub(super) fn route(line: &str) -> Origin {
    let mut origin = Origin::default();
    let mut previous = "";
    let mut words = line.split_whitespace().take(64).peekable();
    while let Some(word) = words.next() {
        let next = words.peek().copied().unwrap_or_default();
        // pjsua names the transport between `from` and the address.
        let named = || words.clone().take(4).find(|word| !is_filler(word)).and_then(socket);
        let label = word.trim_start_matches(['(', '[']).trim_end_matches(':');
        if matches!(word, "->" | "-->" | "=>" | "→" | ">") && socket(previous).is_some() {
            (origin.source, origin.destination) = (socket(previous), socket(next));
        } else if matches!(word, "<-" | "<--" | "<=" | "←") && socket(previous).is_some() {
            (origin.source, origin.destination) = (socket(next), socket(previous));
        } else if let Some((source, destination)) = word.split_once("->") {
            origin.source = origin.source.or(socket(source));
            origin.destination = origin.destination.or(socket(destination));
        } else if is_any(label, &SOURCE_LABELS) {
            origin.source = origin.source.or_else(named);
        } else if is_any(label, &DESTINATION_LABELS) {
            origin.destination = origin.destination.or_else(named);
        } else if let Some((label, value)) = word.split_once('=') {
            if is_any(label, &SOURCE_LABELS) {
                origin.source = origin.source.or(socket(value));
            } else if is_any(label, &DESTINATION_LABELS) {
                origin.destination = origin.destination.or(socket(value));
            }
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
        // Linphone's `[UDP://192.0.2.1:5060]`.
        Some((transport, rest)) if transport.strip_prefix('[').is_some_and(is_transport) => rest.trim_end_matches(']'),
        _ => word,
    };
    let word = word.trim_start_matches('/');
    // FreeSWITCH brackets IPv4 too, ngrep brackets nothing, and tcpdump puts a dot before the port.
    let ip = |text: &str| text.trim_matches(['[', ']']).parse::<IpAddr>().ok();
    let with_port = |separator| {
        let (host, port) = word.rsplit_once(separator)?;
        Some(SocketAddr::new(ip(host)?, port.parse().ok()?))
    };
    with_port(':').or_else(|| with_port('.')).or_else(|| Some(SocketAddr::new(ip(word)?, 0)))
}

pub fn is_transport(word: &str) -> bool {
    is_any(word.trim_end_matches('6'), &["udp", "tcp", "tls", "dtls", "sctp", "ws", "wss"])
}

fn is_filler(word: &str) -> bool {
    let word = word.trim_matches(['(', ')', '[', ']', ':']);
    is_transport(word) || is_any(word, &["", "v4", "v6", "ipv4", "ipv6", "address", "peer"])
}

fn is_any(word: &str, known: &[&str]) -> bool {
    known.iter().any(|it| it.eq_ignore_ascii_case(word))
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
