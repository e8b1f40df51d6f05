//! Sorts lines into banners, messages and everything else.

use super::ahead::Ahead;
use super::banner::{self, Banner};
use super::block::{Block, Cleaned};
use super::escapes::LineEnd;
use super::loose::LooseHeaders;
use super::unread::Unread;
use super::{Line, Origin, address, header, margin, wireshark};
use crate::output::Output;
use crate::problem::Problem;
use crate::sip::{self, Start};
use crate::{Place, time};

/// How far below its banner a message may start, except in Wireshark's long tree.
const BANNER_REACH: u64 = 12;

#[derive(Default)]
pub struct Collector {
    banner: Banner,
    banner_line: u64,
    /// Set inside a packet, where it applies to every message.
    packet_origin: Option<Origin>,
    /// The last line with words in it, in case it is a banner of an unknown kind.
    previous: String,
    block: Option<Block>,
    /// How the open block spells its line ends, if it does.
    line_end: Option<LineEnd>,
    /// The first part of a request line that may have been wrapped.
    held: Option<Line>,
    last_message: String,
    ahead: Ahead,
    unread: Unread,
    loose: LooseHeaders,
    first_hex_dump: Option<Line>,
}

impl Collector {
    pub(super) fn line(&mut self, line: Line, output: &mut Output) {
        self.ahead.push(line);
        self.drain(false, output);
    }

    /// Works through the waiting lines, as far as it can without seeing more of them.
    fn drain(&mut self, is_at_end: bool, output: &mut Output) {
        let mut ahead = std::mem::take(&mut self.ahead);
        while (is_at_end || ahead.is_full() || !self.block.as_ref().is_some_and(|it| it.opening.needs_lines_ahead()))
            && let Some(line) = self.next_line(&mut ahead, output)
        {
            self.take(line, output);
        }
        self.ahead = ahead;
    }

    /// Returns the next line that is not known to be part of a body.
    fn next_line(&mut self, ahead: &mut Ahead, output: &mut Output) -> Option<Line> {
        while let Some(block) = self.block.as_mut().filter(|block| block.opening.needs_lines_ahead()) {
            if block.take_body(ahead, output) {
                self.end_message(output);
            } else if block.opening.quotes_bare_start_line(ahead) && !block.is_full() {
                block.push(ahead.pop()?);
            } else {
                break;
            }
        }
        ahead.pop()
    }

    fn take(&mut self, mut line: Line, output: &mut Output) {
        if let Some(held) = self.held.take() {
            match rejoin_request_line(&held.text, &line.text) {
                Some(text) => {
                    output.notice(held.place(), Problem::WrappedLines);
                    line = Line { text, ..held };
                }
                None => self.sort(held, None, output),
            }
        }
        if let Some(before) = line.text.strip_suffix(banner::SIPDUMP_END).filter(|it| !it.ends_with('|')) {
            line.text.truncate(before.len());
            self.take(line, output);
            return self.end_message(output);
        }
        let start = self.find_start(&line.text);
        if self.expand(&line, start, output).is_some() {
            return;
        }
        if start.is_none() && sip::starts_with_method(margin::undecorated(&line.text).as_bytes()) {
            self.held = Some(line);
        } else {
            self.sort(line, start, output);
        }
    }

    /// Reads the text of a packet, whose origin is already known.
    pub(super) fn packet(&mut self, origin: Origin, lines: Vec<Line>, output: &mut Output) {
        self.drain(true, output);
        self.end_message(output);
        self.packet_origin = Some(origin);
        lines.into_iter().for_each(|line| self.line(line, output));
        self.drain(true, output);
        self.end_message(output);
        self.packet_origin = None;
    }

    pub fn finish(&mut self, output: &mut Output) {
        self.drain(true, output);
        self.end_message(output);
        self.unread.finish(output);
        if let Some(line) = self.first_hex_dump.take().filter(|_| !output.has_messages()) {
            output.notice(line.place(), Problem::HexDump);
        }
    }

    fn find_start(&self, text: &str) -> Option<Start> {
        let start = sip::find_start(text.as_bytes())?;
        let prefix = text.get(..start.at)?;
        let is_quoted = self.block.as_ref().is_some_and(|block| block.opening.quotes_start_line(&block.prefix, prefix));
        (!is_quoted).then_some(start)
    }

    /// Takes in a line that stands for several, or returns `None` if this is not one.
    fn expand(&mut self, line: &Line, start: Option<Start>, output: &mut Output) -> Option<()> {
        let (prefix, text) = line.text.split_at_checked(start.map_or(0, |start| start.at))?;
        let line_end = match start {
            Some(start) => LineEnd::detect(line.text.get(start.end..)?)?,
            None => self.line_end.filter(|&open| LineEnd::spelled(text) == Some(open))?,
        };
        match line_end {
            LineEnd::Dots => output.notice(line.place(), Problem::NgrepWrapped),
            LineEnd::Space => output.notice(line.place(), Problem::OneLine),
            LineEnd::Spelled { .. } => {}
        }
        let pieces = line_end.split(prefix, text);
        let mut prefix = Some(prefix);
        let mut ahead = Ahead::default();
        // An escape may have stood for a line end of the other kind.
        for piece in pieces.iter().flat_map(|piece| piece.split('\n')) {
            ahead.push(Line::new(line.number, [prefix.take().unwrap_or_default(), piece].concat()));
        }
        while let Some(piece) = self.next_line(&mut ahead, output) {
            let start = self.find_start(&piece.text);
            self.sort(piece, start, output);
            if let Some(block) = self.block.as_mut().filter(|_| start.is_some()) {
                let form = &mut block.banner.origin.form;
                *form = form.filter(|&form| form != "ngrep").or(Some(line_end.form()));
            }
        }
        self.line_end = self.block.is_some().then_some(line_end);
        Some(())
    }

    fn sort(&mut self, line: Line, start: Option<Start>, output: &mut Output) {
        if let Some(start) = start {
            return self.begin_message(&line, start, output);
        }
        let mut banner = self.banner;
        if banner.absorb(&line.text) {
            self.end_message(output);
            (self.banner, self.banner_line) = (banner, line.number);
            return;
        }
        if line.text.contains(char::is_alphanumeric) {
            self.previous.clone_from(&line.text);
        }
        // A start line that gets here is quoted by a header or a body.
        if sip::find_start(line.text.as_bytes()).is_none() {
            let is_under_banner = self.block.is_none() && self.banner.origin.form.is_some();
            self.unread.other(&line, is_under_banner, output);
        }
        let Some(block) = &mut self.block else {
            if self.first_hex_dump.is_none() && banner::is_hex_dump(&line.text) {
                self.first_hex_dump = Some(line.clone());
            }
            return self.loose.line(line, output);
        };
        let place = line.place();
        block.push(line);
        if block.is_full() {
            if !block.opening.is_past_head() {
                output.notice(place, Problem::Oversized);
            }
            self.end_message(output);
        }
    }

    fn begin_message(&mut self, line: &Line, start: Start, output: &mut Output) {
        let Some((prefix, text)) = line.text.split_at_checked(start.at) else { return };
        if let Some(block) = &mut self.block {
            block.push_body_end(line.number, prefix);
        }
        self.end_message(output);
        if self.banner.absorb(prefix) {
            self.banner_line = line.number;
        }
        let mut banner = self.take_banner(line.number, prefix);
        if banner.origin == Origin::default() {
            banner.origin = self.packet_origin.unwrap_or_else(|| self.guess_route(prefix));
        }
        self.previous.clear();
        self.block = Some(Block::new(banner, start.kind, prefix, Line::new(line.number, text)));
    }

    fn take_banner(&mut self, number: u64, prefix: &str) -> Banner {
        // One frame of Wireshark's can hold several messages.
        if wireshark::labels_start_line(prefix) {
            return self.banner;
        }
        let banner = std::mem::take(&mut self.banner);
        if number <= self.banner_line + BANNER_REACH { banner } else { Banner::default() }
    }

    /// Looks for addresses in a banner of an unknown kind, on the start line or above it.
    fn guess_route(&self, prefix: &str) -> Origin {
        let beside = address::route(prefix);
        if beside != Origin::default() || header::is_common(margin::undecorated(&self.previous)) {
            return Origin { time: time::find(prefix), ..beside };
        }
        let above = address::route(&self.previous);
        // A line with no address may be any log line, and its time that of something else.
        let time_above = || time::find(&self.previous).filter(|_| above != Origin::default());
        Origin { time: time::find(prefix).or_else(time_above), ..above }
    }

    fn end_message(&mut self, output: &mut Output) {
        if let Some(held) = self.held.take() {
            self.sort(held, None, output);
        }
        self.line_end = None;
        self.loose.flush(output);
        let Some(mut block) = self.block.take() else { return };
        let Cleaned { message, is_only_mentioned, place, rest } = block.clean(output);
        if let (true, Place::Line(number)) = (is_only_mentioned, place) {
            // tcpdump quotes the start line in its banner, which still applies.
            self.banner = block.banner;
            self.unread.mention(Line::new(number, message), &self.last_message, output);
        } else if !block.banner.is_repeat || message != self.last_message {
            self.unread.message(&message, !block.opening.is_past_head(), output);
            output.message(block.banner.origin.message(&message, block.kind, place));
            self.last_message = message;
        }
        rest.into_iter().for_each(|line| self.loose.line(line, output));
        self.loose.flush(output);
    }
}

fn rejoin_request_line(first: &str, second: &str) -> Option<String> {
    let second = margin::undecorated(second);
    if sip::find_start(second.as_bytes()).is_some() || header::is_common(second) {
        return None;
    }
    let space = if second.starts_with("SIP/") && !first.ends_with(' ') { " " } else { "" };
    let joined = [first.strip_suffix('=').unwrap_or(first), space, second].concat();
    let has_uri = joined.split_whitespace().any(|word| word.trim_end_matches(':').contains(':'));
    sip::find_start(joined.as_bytes()).filter(|_| has_uri).map(|_| joined)
}
