//! The lines that tools print between messages.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::{Origin, address, header, margin};
use crate::time;

/// About where FreeSWITCH stops printing a message.
const FREESWITCH_LIMIT: usize = 16_000;
const SIPP_RULE: &str = "----------------------------------------------- ";
pub const SIPDUMP_END: &str = "||||||||||||||||||||";

/// What the banners so far say about the next message.
#[derive(Clone, Copy, Default)]
pub(super) struct Banner {
    pub origin: Origin,
    /// SIPp prints an unexpected message a second time.
    pub is_repeat: bool,
    pub is_truncated: bool,
    /// SIPp puts the time on the rule above its banner.
    rule_time: Option<Duration>,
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
            let mut origin = Origin::of_banner(form, line);
            origin.time = origin.time.or(self.rule_time);
            *self = Self { origin, is_repeat, is_truncated, rule_time: None };
            return true;
        }
        if line.starts_with(SIPP_RULE) {
            self.rule_time = time::find(line);
        }
        is_rule(line)
    }

    /// Reads the later lines of a banner that has several.
    fn absorb_detail(&mut self, line: &str) -> Option<()> {
        let Origin { form, source, destination, time } = &mut self.origin;
        if line.starts_with("Internet Protocol Version ") {
            *form = Some("wireshark");
            set_ip(source, word_after(line, "Src: ")?)?;
            return set_ip(destination, word_after(line, "Dst: ")?);
        }
        match (*form)? {
            "sipdump" => match line.split_once(": ")? {
                ("time", seconds) => time::epoch(seconds).map(|it| *time = Some(it)),
                ("srcip", ip) => set_ip(source, ip),
                ("dstip", ip) => set_ip(destination, ip),
                ("srcport", port) => set_port(source, port),
                ("dstport", port) => set_port(destination, port),
                _ => None,
            },
            "wireshark" if line.starts_with("Epoch ") => {
                time::epoch(line.split_once("Time: ")?.1).map(|it| *time = Some(it))
            }
            "wireshark" if line.contains(" Protocol, Src Port: ") => {
                set_port(source, word_after(line, "Src Port: ")?)?;
                set_port(destination, word_after(line, "Dst Port: ")?)
            }
            _ => None,
        }
    }
}

/// Whether the line is the banner of a tool that rph knows.
pub fn is_known(line: &str) -> bool {
    form(margin::undecorated(line).trim_end()).is_some()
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
    } else if linphone_length(line).is_some() {
        "linphone"
    } else if is_pjsua(line) {
        "pjsua"
    } else if is_baresip(line) {
        "baresip"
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

/// The N of `recv N bytes from` or `send N bytes to`, which a dump spells `sent`.
pub fn sofia_length(line: &str) -> Option<usize> {
    let (before, peer) = line.split_once(" bytes from ").or_else(|| line.split_once(" bytes to "))?;
    let (verb, length) = before.rsplit_once(' ')?;
    let is_dump = verb.ends_with("sent") && peer.contains("/[");
    (verb.ends_with("recv") || verb.ends_with("send") || is_dump).then(|| length.parse().ok())?
}

/// The N of `received [N] new bytes from [` or `message sent to [..], size: [N] bytes`.
pub fn linphone_length(line: &str) -> Option<usize> {
    let before = match line.split_once("] new bytes from [") {
        Some((before, _)) => before,
        None => line.split_once(" sent to [")?.1.split_once("] bytes")?.0,
    };
    before.rsplit_once('[')?.1.parse().ok()
}

fn is_pjsua(line: &str) -> bool {
    let kind = line.split_once(" bytes Request msg ").or_else(|| line.split_once(" bytes Response msg "));
    kind.is_some_and(|(before, _)| before.contains("RX ") || before.contains("TX "))
}

fn is_baresip(line: &str) -> bool {
    let mut words = line.split(' ');
    words.next().is_some_and(address::is_transport) && words.nth(1) == Some("->") && words.count() == 1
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
    is_drawn
        || line.starts_with(SIPP_RULE)
        || line.ends_with("--end msg--")
        || is_fence(line)
        || line.starts_with("]]>")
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
