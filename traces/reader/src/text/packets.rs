//! ngrep and `tshark -z follow`, which print packets: a message can go on under the next banner.

use std::collections::VecDeque;
use std::net::SocketAddr;

use super::collector::Collector;
use super::{Line, Origin, address, margin};
use crate::output::Output;
use crate::problem::Problem;
use crate::sip::{self, MAX_MESSAGE};
use crate::time;

const MAX_UNFINISHED: usize = 16;
const MAX_HEAD_LINES: usize = 512;
const MAX_COLUMNS: usize = 1024;

#[derive(Default)]
pub struct Packets {
    collector: Collector,
    current: Option<Packet>,
    /// Packets that a later one may continue, oldest first.
    unfinished: VecDeque<Packet>,
    followed: Option<FollowedStream>,
}

struct FollowedStream {
    margin: String,
    nodes: [Option<SocketAddr>; 2],
}

#[derive(Default)]
struct Packet {
    origin: Origin,
    margin: String,
    /// The last is the text after the last line end, and so is often empty.
    lines: Vec<Line>,
    size: usize,
    /// How many bytes tshark announced and has not yet printed.
    remaining: usize,
    /// Whether the tool's own output shows where the packet ended, unlike the end of a paste.
    is_delimited: bool,
    is_one_line: bool,
    is_head_cut: bool,
}

impl Packets {
    pub(super) fn line(&mut self, line: Line, output: &mut Output) {
        let text = margin::undecorated(&line.text);
        let margin = line.text.strip_suffix(text).unwrap_or_default();
        if let Some((origin, payload)) = ngrep_banner(text) {
            // With -q, an empty line stands in for the row of `#`.
            if let Some(packet) = &mut self.current {
                packet.is_delimited = packet.lines.pop_if(|last| last.is_blank()).is_some();
            }
            self.begin(origin, margin, output);
            if let Some(packet) = self.current.as_mut().filter(|_| !payload.is_empty()) {
                packet.is_one_line = true;
                packet.lines.push(Line::new(line.number, payload));
            }
        } else if self.follow_line(margin, text, output).is_some() {
            // Part of the frame, not of a packet.
        } else if let Some(packet) = &mut self.current {
            let text = margin::strip(&packet.margin, &line.text).unwrap_or(&line.text);
            if is_hash_row(text) {
                packet.is_delimited = true;
                return self.end(output);
            }
            packet.remaining = packet.remaining.saturating_sub(text.len() + 2);
            packet.size += line.size();
            packet.lines.push(Line::new(line.number, text));
            if packet.size > MAX_MESSAGE {
                output.notice(line.place(), Problem::Oversized);
                self.end(output);
            }
        } else if let Some(margin) = margin.strip_suffix("  ").filter(|_| starts_wrapped(text)) {
            self.begin(Origin::of_form("ngrep"), margin, output);
            self.line(line, output);
        } else {
            if !line.is_blank() && !is_hash_row(text) {
                self.release_all(output);
            }
            self.collector.line(line, output);
        }
    }

    /// Takes in lines that need no joining, and whose origin is known.
    pub(super) fn whole(&mut self, origin: Origin, lines: Vec<Line>, output: &mut Output) {
        self.end(output);
        self.release_all(output);
        self.collector.packet(origin, lines, output);
    }

    pub fn finish(&mut self, output: &mut Output) {
        self.end(output);
        self.release_all(output);
        self.collector.finish(output);
    }

    /// Takes in a line of the frame that `tshark -z follow` draws around packets.
    fn follow_line(&mut self, margin: &str, text: &str, output: &mut Output) -> Option<()> {
        if text.starts_with("Follow: ") && text.ends_with(",ascii") {
            self.followed = Some(FollowedStream { margin: margin.to_owned(), nodes: [None; 2] });
            return Some(());
        }
        let FollowedStream { margin: own_margin, nodes: [first, second] } = self.followed.as_mut()?;
        if let Some(node) = text.strip_prefix("Node 0: ") {
            *first = address::socket(node);
        } else if let Some(node) = text.strip_prefix("Node 1: ") {
            *second = address::socket(node);
        } else if text.starts_with("==========") {
            self.followed = None;
            self.end_delimited(output);
        } else {
            // A packet's own last line may be a number too.
            let remaining = self.current.as_ref().map_or(0, |packet| packet.remaining);
            let is_payload = remaining == text.len() || remaining == text.len() + 2;
            let length = text.parse().ok().filter(|_| !is_payload)?;
            // The second node's packets have an indented length.
            let is_reply = margin.len() > own_margin.len();
            let margin = own_margin.clone();
            let (source, destination) = if is_reply { (*second, *first) } else { (*first, *second) };
            self.end_delimited(output);
            let origin = Origin { form: Some("tshark-follow"), source, destination, time: None };
            self.current = Some(Packet { origin, margin, remaining: length, ..Packet::default() });
        }
        Some(())
    }

    fn begin(&mut self, origin: Origin, margin: &str, output: &mut Output) {
        self.end(output);
        self.current = Some(Packet { origin, margin: margin.to_owned(), ..Packet::default() });
    }

    fn end_delimited(&mut self, output: &mut Output) {
        self.current.iter_mut().for_each(|packet| packet.is_delimited = true);
        self.end(output);
    }

    fn end(&mut self, output: &mut Output) {
        let Some(mut packet) = self.current.take().filter(|it| !it.lines.is_empty()) else { return };
        packet.unwrap_columns();
        let index = self.unfinished.iter().position(|earlier| earlier.shares_route(&packet));
        if let Some(mut earlier) = index.and_then(|index| self.unfinished.remove(index)) {
            if packet.starts_message() && !earlier.ends_in_method() || earlier.size > MAX_MESSAGE {
                earlier.release(&mut self.collector, output);
            } else {
                earlier.append(packet);
                packet = earlier;
            }
        }
        // Only a cut head waits out other traffic, so that messages keep their order.
        for earlier in std::mem::take(&mut self.unfinished) {
            if earlier.is_head_cut && self.unfinished.len() < MAX_UNFINISHED {
                self.unfinished.push_back(earlier);
            } else {
                earlier.release(&mut self.collector, output);
            }
        }
        packet.is_head_cut = packet.ends_in_head();
        self.unfinished.push_back(packet);
    }

    fn release_all(&mut self, output: &mut Output) {
        for packet in self.unfinished.drain(..) {
            packet.release(&mut self.collector, output);
        }
    }
}

impl Packet {
    /// Without `-W byline`, ngrep indents a packet by two spaces and cuts it into columns.
    fn unwrap_columns(&mut self) {
        let count = self.lines.iter().take_while(|line| line.text.starts_with("  ")).count();
        let rows = || self.lines.iter().take(count).map(|line| line.text.get(2..).unwrap_or_default());
        let has_inner_line_end = rows().any(|row| row.trim_end_matches(['.', ' ']).contains(".."));
        let is_all_indented = self.lines.iter().skip(count).all(Line::is_blank);
        let is_byline = count > 1 && rows().all(|row| row.ends_with('.'));
        let is_wrapped = has_inner_line_end || (is_all_indented && !is_byline);
        let Some(first) = self.lines.first().filter(|_| count > 0 && is_wrapped) else { return };
        // A space at the end of a row may have been trimmed.
        let width = rows().map(str::len).max().unwrap_or(0).min(MAX_MESSAGE / count).min(MAX_COLUMNS);
        let joined: String = rows().map(|row| format!("{row:width$}")).collect();
        let line = Line::new(first.number, joined.trim_end());
        self.lines.splice(..count, [line]);
        self.is_one_line = true;
    }

    /// ngrep prints no ports for the later fragments of a datagram.
    fn shares_route(&self, later: &Self) -> bool {
        let same = |earlier: Option<SocketAddr>, later: Option<SocketAddr>| match (earlier, later) {
            (Some(earlier), Some(later)) if later.port() == 0 => earlier.ip() == later.ip(),
            _ => earlier == later,
        };
        same(self.origin.source, later.origin.source) && same(self.origin.destination, later.origin.destination)
    }

    fn starts_message(&self) -> bool {
        let start = |line: &Line| sip::find_start(line.text.trim_start().as_bytes());
        self.lines.first().is_some_and(|first| {
            let word = first.text.split(' ').next().unwrap_or_default();
            start(first).is_some_and(|start| start.at == 0) && !sip::is_end_of_method(word.as_bytes())
        })
    }

    fn ends_in_method(&self) -> bool {
        self.lines
            .last()
            .is_some_and(|last| !last.text.is_empty() && last.text.bytes().all(|byte| byte.is_ascii_uppercase()))
    }

    fn ends_in_head(&self) -> bool {
        let Some((last, whole)) = self.lines.split_last().filter(|_| self.is_delimited) else {
            return false;
        };
        if self.is_one_line {
            return !last.text.contains("....");
        }
        let is_gap = |line: &&Line| matches!(line.text.trim(), "" | ".");
        let mut since_gap = whole.iter().rev().take(MAX_HEAD_LINES).take_while(|line| !is_gap(line));
        let is_start_cut = whole.last().is_none_or(|line| is_gap(&line)) && sip::may_begin_start_line(&last.text);
        is_start_cut || since_gap.any(|line| sip::find_start(line.text.as_bytes()).is_some())
    }

    fn append(&mut self, later: Self) {
        let mut lines = later.lines.into_iter();
        if let (Some(last), Some(first)) = (self.lines.last_mut(), lines.next()) {
            if last.text.is_empty() {
                last.number = first.number;
            }
            last.text.push_str(&first.text);
            self.size += first.size();
        }
        self.lines.extend(lines);
        self.size += later.size;
        self.is_delimited = later.is_delimited;
    }

    fn release(mut self, collector: &mut Collector, output: &mut Output) {
        // The rest never came, and half a header would look malformed.
        if self.is_head_cut
            && !self.is_one_line
            && let Some(cut) = self.lines.pop_if(|last| !last.is_blank() && last.text != ".")
        {
            let is_whole = self.origin.form == Some("ngrep") && cut.text.ends_with('.');
            if is_whole {
                self.lines.push(cut);
            } else {
                output.notice(cut.place(), Problem::TruncatedText);
            }
        }
        // Lines whose start line was not captured have nothing else to show that their dot is ngrep's.
        if self.origin.form == Some("ngrep") && !self.is_one_line {
            let is_orphan = |line: &&mut Line| sip::find_start(line.text.as_bytes()).is_none();
            for line in self.lines.iter_mut().take_while(is_orphan) {
                line.text.truncate(line.text.strip_suffix('.').unwrap_or(&line.text).len());
            }
        }
        collector.packet(self.origin, self.lines, output);
    }
}

/// Returns the addresses, and the payload that `-W single` puts on the same line.
fn ngrep_banner(text: &str) -> Option<(Origin, &str)> {
    let rest = text.trim_start_matches('#').strip_prefix(['U', 'T'])?.strip_prefix([' ', '('])?;
    let (before, after) = rest.split_once(" -> ")?;
    let (destination, mut payload) = after.split_once(' ').unwrap_or((after, ""));
    let source = before.rsplit(' ').next().filter(|_| before.split(' ').count() <= 4)?;
    // TCP flags, a fragment's position and a frame number.
    for _ in 0..3 {
        let (word, rest) = payload.split_once(' ').unwrap_or((payload, ""));
        let is_flags = word.starts_with('[') && word.ends_with(']');
        let is_number = word.bytes().all(|byte| byte.is_ascii_digit() || b"#+@:".contains(&byte));
        if is_flags || (is_number && word.contains(['#', '@'])) {
            payload = rest;
        }
    }
    let (source, destination) = (address::socket(source), address::socket(destination));
    Some((Origin { form: Some("ngrep"), source, destination, time: time::find(before) }, payload.trim_end()))
}

fn is_hash_row(text: &str) -> bool {
    text.starts_with('#') && matches!(text.trim_start_matches('#').trim_end(), "" | "exit" | "^Cexit")
}

/// The first row of wrapped ngrep output whose banner was left out.
fn starts_wrapped(text: &str) -> bool {
    sip::find_start(text.as_bytes()).is_some_and(|start| {
        let rest = text.get(start.end..).unwrap_or_default();
        start.at == 0 && rest.trim_end_matches('.').contains("..")
    })
}
