//! The lines that tools print between messages.

use std::net::{IpAddr, SocketAddr};

use super::{Origin, address, header, margin};

/// About where FreeSWITCH stops printing a message.
const FREESWITCH_LIMIT: usize = 16_000;
pub const SIPDUMP_END: &str = "||||||||||||||||||||";

/// What the banners so far say about the next message.
#[derive(Clone, Copy, Default)]
pub(super) struct Banner {
    pub origin: Origin,
    /// SIPp prints an unexpected message a second time.
    pub is_repeat: bool,
    pub is_truncated: bool,
}

impl Banner {
    /// Takes in a line if it is a banner or a rule, either of which ends a message.
    pub fn absorb(&mut self, line: &str) -> bool {
        let line = margin::undecorated(line).trim_end();
        if self.absorb_detail(line).is_some() {
            return true;
        }
        if let Some(form) = form(line) {
            let is_repeat = line.starts_with("Unexpected ") || line.starts_with("Dead call ");
            let is_truncated = sofia_length(line).is_some_and(|length| length > FREESWITCH_LIMIT);
            let origin = Origin { form: Some(form), ..address::route(line) };
            *self = Self { origin, is_repeat, is_truncated };
            return true;
        }
        is_rule(line)
    }

    /// Reads the later lines of a banner that has several.
    fn absorb_detail(&mut self, line: &str) -> Option<()> {
        let Origin { form, source, destination } = &mut self.origin;
        if line.starts_with("Internet Protocol Version ") {
            *form = Some("wireshark");
            set_ip(source, word_after(line, "Src: ")?)?;
            return set_ip(destination, word_after(line, "Dst: ")?);
        }
        match (*form)? {
            "sipdump" => match line.split_once(": ")? {
                ("srcip", ip) => set_ip(source, ip),
                ("dstip", ip) => set_ip(destination, ip),
                ("srcport", port) => set_port(source, port),
                ("dstport", port) => set_port(destination, port),
                _ => None,
            },
            "wireshark" if line.contains(" Protocol, Src Port: ") => {
                set_port(source, word_after(line, "Src Port: ")?)?;
                set_port(destination, word_after(line, "Dst Port: ")?)
            }
            _ => None,
        }
    }
}

fn form(line: &str) -> Option<&'static str> {
    if header::name(line).is_some() {
        return match line {
            "tag: rcv" | "tag: snd" => Some("sipdump"),
            "Received:" | "Sent:" => Some("cisco"),
            _ if line.starts_with("Received: SIP ") || line.starts_with("Sent: SIP ") => Some("cisco"),
            _ => None,
        };
    }
    let has = |text| line.contains(text);
    Some(if has("<--- ") && has(" --->") || has("ransmitting ") && has("NAT) to ") {
        "asterisk"
    } else if sofia_length(line).is_some() {
        "freeswitch"
    } else if has("ccsipDisplayMsg") {
        "cisco"
    } else if has("Incoming SIP Message from") || has("Outgoing SIP Message to") {
        "audiocodes"
    } else if is_sipp(line) {
        "sipp"
    } else if line.ends_with("<![CDATA[") {
        "sipp-scenario"
    } else if line.starts_with("Frame ") && has(" on wire") {
        "wireshark"
    } else if is_sngrep(line) {
        "sngrep"
    } else if (has(" IP ") || has(" IP6 ")) && has(" > ") {
        "tcpdump"
    } else {
        return None;
    })
}

/// The N of `recv N bytes from` or `send N bytes to`.
fn sofia_length(line: &str) -> Option<usize> {
    let (before, _) = line.split_once(" bytes from ").or_else(|| line.split_once(" bytes to "))?;
    let (verb, length) = before.rsplit_once(' ')?;
    (verb.ends_with("recv") || verb.ends_with("send")).then(|| length.parse().ok())?
}

fn is_sipp(line: &str) -> bool {
    let rest = line.strip_prefix("Unexpected ").unwrap_or(line);
    let describes = |(transport, rest): (&str, &str)| {
        transport.len() <= 4 && (rest.starts_with("sent") || rest.starts_with("received"))
    };
    line.starts_with("Dead call ") || rest.split_once(" message ").is_some_and(describes)
}

fn is_sngrep(line: &str) -> bool {
    let mut words = line.split(' ');
    let is_date = |word: &str| word.len() == 10 && word.matches('/').count() == 2;
    words.next().is_some_and(is_date) && words.nth(2) == Some("->") && words.count() == 1
}

fn is_rule(line: &str) -> bool {
    let is_drawn = line.len() >= 3 && line.bytes().all(|byte| b"-=~|#<>*_".contains(&byte));
    let is_sipp_rule = line.starts_with("----------------------------------------------- ");
    is_drawn || is_sipp_rule || is_fence(line) || line.starts_with("]]>")
}

pub fn is_fence(line: &str) -> bool {
    let is_language = |rest: &str| rest.bytes().all(|byte| byte.is_ascii_alphanumeric());
    line.strip_prefix("```").or_else(|| line.strip_prefix("~~~")).is_some_and(is_language)
}

/// A row of hexadecimal bytes, as from `tcpdump -X`, `ngrep -x` or `xxd`.
pub fn is_hex_dump(line: &str) -> bool {
    let is_hex = |word: &&str| matches!(word.len(), 2 | 4) && word.bytes().all(|byte| byte.is_ascii_hexdigit());
    line.split_whitespace().skip(1).take(8).filter(is_hex).count() == 8
}

fn word_after<'a>(line: &'a str, label: &str) -> Option<&'a str> {
    let field = line.split_once(label)?.1.split(',').next()?;
    // With name resolution, a field reads `name (number)`.
    Some(field.rsplit(' ').next()?.trim_matches(['(', ')']))
}

fn set_ip(address: &mut Option<SocketAddr>, text: &str) -> Option<()> {
    let ip: IpAddr = text.trim_matches(['[', ']']).parse().ok()?;
    *address = Some(SocketAddr::new(ip, 0));
    Some(())
}

fn set_port(address: &mut Option<SocketAddr>, text: &str) -> Option<()> {
    address.as_mut()?.set_port(text.parse().ok()?);
    Some(())
}
