//! Sofia-SIP's dump and Linphone's log, which print each read from a connection as it comes.

use super::packets::Packets;
use super::stream::{Piece, Stream};
use super::{Line, Origin, banner, header, margin};
use crate::output::Output;
use crate::problem::Problem;
use crate::sip::{self, MAX_MESSAGE};
use crate::time;

const MAX_STREAMS: usize = 256;
const MAX_HELD: usize = 8 * MAX_MESSAGE;
/// Sofia-SIP ends each read with a vertical tab, which a pager or an editor shows as `^K`.
const END_MARKS: [&str; 2] = ["\x0b", "^K"];

#[derive(Default)]
pub struct Reads {
    packets: Packets,
    current: Option<Read>,
    /// Connections that are in the middle of a message, the longest idle first.
    streams: Vec<(String, Stream)>,
}

struct Read {
    banner: Line,
    origin: Origin,
    /// The direction and the peer, as the banner spells them.
    connection: String,
    length: usize,
    lines: Vec<Line>,
    size: usize,
    has_end_mark: bool,
}

impl Reads {
    pub(super) fn line(&mut self, mut line: Line, output: &mut Output) {
        if let Some(read) = Read::under(&line) {
            self.end_read(output);
            self.current = Some(read);
            return;
        }
        let Some(read) = &mut self.current else { return self.packets.line(line, output) };
        // A terminal that padded the banner has padded every line.
        if read.banner.text.ends_with([' ', '\t']) {
            line.text.truncate(line.text.trim_end_matches([' ', '\t', '\r']).len());
        }
        if let Some(rest) = END_MARKS.iter().find_map(|mark| line.text.strip_suffix(mark)) {
            line.text.truncate(rest.trim_end_matches('\r').len());
            read.has_end_mark = true;
        }
        // A rule under the banner marks Sofia-SIP's other log, which has whole messages.
        let is_ruled = read.lines.is_empty() && line.text.ends_with("--------");
        read.size += line.size();
        read.lines.push(line);
        if is_ruled {
            self.current.take().into_iter().for_each(|read| read.pass_on(&mut self.packets, output));
        } else if read.has_end_mark || read.size > MAX_MESSAGE {
            self.end_read(output);
        }
    }

    pub fn finish(&mut self, output: &mut Output) {
        self.end_read(output);
        for (_, stream) in self.streams.drain(..) {
            stream.give_up(&mut self.packets, output);
        }
        self.packets.finish(output);
    }

    fn end_read(&mut self, output: &mut Output) {
        let Some(mut read) = self.current.take() else { return };
        let piece = read.piece();
        let index = self.streams.iter().position(|(connection, _)| *connection == read.connection);
        let mut earlier = index.map(|index| self.streams.remove(index).1);
        if let Some(stream) = earlier.take_if(|stream| !stream.is_continued_by(&piece)) {
            stream.give_up(&mut self.packets, output);
        }
        for (_, stream) in self.streams.extract_if(.., |(_, stream)| !stream.can_wait()) {
            stream.give_up(&mut self.packets, output);
        }
        let is_alone = earlier.is_none() && !piece.is_delimited;
        let is_datagram = read.connection.contains("udp/") || read.connection.contains("[UDP:");
        let count = piece.lines.len();
        let mut stream = earlier.unwrap_or_default();
        stream.push(piece, output);
        // With nothing to join and no sure end, it is a paste like any other.
        if is_alone && (is_datagram || !stream.is_cut()) {
            return read.pass_on(&mut self.packets, output);
        }
        stream.release_whole(&mut self.packets, output);
        if is_datagram {
            stream.give_up(&mut self.packets, output);
        } else if stream.is_cut() {
            self.hold(std::mem::take(&mut read.connection), stream, output);
        }
        read.lines.into_iter().skip(count).for_each(|line| self.packets.line(line, output));
    }

    fn hold(&mut self, connection: String, stream: Stream, output: &mut Output) {
        if stream.size() > MAX_MESSAGE {
            output.notice(stream.place(), Problem::Oversized);
            return stream.give_up(&mut self.packets, output);
        }
        self.streams.push((connection, stream));
        while self.streams.len() > MAX_STREAMS || self.streams.iter().map(|it| it.1.size()).sum::<usize>() > MAX_HELD {
            let (_, oldest) = self.streams.remove(0);
            output.notice(oldest.place(), Problem::MemoryLimit);
            oldest.give_up(&mut self.packets, output);
        }
    }
}

impl Read {
    /// Starts a read if the line is the banner of one.
    fn under(line: &Line) -> Option<Self> {
        let text = line.text.as_str();
        if !text.contains(" bytes") || sip::find_start(text.as_bytes()).is_some() {
            return None;
        }
        let (form, length) = match banner::sofia_length(text) {
            Some(length) => ("freeswitch", length),
            None => ("linphone", banner::linphone_length(text)?),
        };
        let mut words = text.split(' ').skip_while(|&word| word != "from" && word != "to");
        let connection: String = words.next()?.chars().chain(words.next()?.chars().take(256)).collect();
        let (banner, origin) = (line.clone(), Origin::of_banner(form, text));
        Some(Self { banner, origin, connection, length, lines: Vec::new(), size: 0, has_end_mark: false })
    }

    /// The bytes that were read, without the log lines that follow them.
    fn piece(&self) -> Piece {
        let margin = self.margin();
        let content = |line: &Line| {
            let text = margin::strip(margin, &line.text).unwrap_or(&line.text);
            Line::new(line.number, text.strip_suffix("^M").unwrap_or(text))
        };
        let mut lines: Vec<Line> = self.lines.iter().map(content).collect();
        let counted = counted_end(&lines, self.length).filter(|&end| !self.has_end_mark || end == lines.len());
        let logged = || (1..lines.len()).find(|&index| lines.get(index).is_some_and(is_log_line));
        let end = if self.has_end_mark { Some(lines.len()) } else { counted.or_else(logged) };
        lines.truncate(end.unwrap_or(usize::MAX));
        let is_counted = counted.is_some();
        Piece { origin: self.origin, lines, is_counted, is_delimited: is_counted || self.has_end_mark }
    }

    /// What a journal, a container or a mail put before the banner and every line under it.
    fn margin(&self) -> &str {
        let text = self.banner.text.as_str();
        let own_start = ["channel [", " bytes"].iter().find_map(|mark| text.find(mark)).unwrap_or(0);
        let lead = text.get(..own_start).unwrap_or_default();
        let prefixes = ["]: ", "| "].into_iter().filter_map(|mark| lead.get(..lead.find(mark)? + mark.len()));
        let is_shared = |prefix: &&str| self.lines.first().is_some_and(|it| margin::strip(prefix, &it.text).is_some());
        let decoration = text.strip_suffix(margin::undecorated(text)).unwrap_or_default();
        prefixes.filter(is_shared).max_by_key(|prefix| prefix.len()).unwrap_or(decoration)
    }

    fn pass_on(self, packets: &mut Packets, output: &mut Output) {
        [self.banner].into_iter().chain(self.lines).for_each(|line| packets.line(line, output));
    }
}

/// How many lines make up `length` bytes, if they do so exactly and the message stops there.
fn counted_end(lines: &[Line], length: usize) -> Option<usize> {
    // A read may end with a CR whose LF is in the next, or start with that LF.
    let exact = length.saturating_add(1)..=length.saturating_add(2 + usize::from(lines.first()?.text.is_empty()));
    let totals = lines.iter().scan(0, |total, line| {
        *total += line.text.len() + 2;
        Some(*total)
    });
    let (last, _) = totals.enumerate().filter(|(_, total)| exact.contains(total)).last()?;
    let goes_on = |next: &Line| {
        let follows_text = lines.get(last).is_some_and(|line| !line.is_blank());
        header::is_convincing(&next.text) || next.text.get(1..2) == Some("=") || (next.is_blank() && follows_text)
    };
    (!lines.get(last + 1).is_some_and(goes_on)).then_some(last + 1)
}

fn is_log_line(line: &Line) -> bool {
    line.text.contains("channel [0x") || time::at_start(line.text.trim_start_matches('[')).is_some()
}
