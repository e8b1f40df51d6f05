//! What callers rely on, whatever the input.

use std::io::{self, Read};

use crate::build::*;
use crate::*;

/// Gives one byte at a time, with an interruption before each.
struct Trickle<'a>(&'a [u8], bool);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1 = !self.1;
        if self.1 { Err(io::ErrorKind::Interrupted.into()) } else { (&mut self.0).take(1).read(buffer) }
    }
}

struct Broken;

impl Read for Broken {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::ErrorKind::InvalidData.into())
    }
}

fn samples() -> [Vec<u8>; 2] {
    [pcap(&[udp(INVITE), udp(OK)]), [INVITE, OK].concat().into_bytes()]
}

#[test]
fn gzip_and_short_reads_change_nothing() {
    for sample in samples() {
        let (start, end) = sample.split_at(40);
        for input in [sample.clone(), [gzip(start), gzip(end)].concat()] {
            assert_eq!(read_from(Trickle(&input, false)), read(&sample));
        }
    }
}

#[test]
fn cut_gzip_gives_no_half_line() {
    let file = gzip([OK, "Resource-Priority: esnet.1"].concat());
    read(&file[..file.len() - 9]).assert(&[OK], &["damaged-gzip"]);
}

#[test]
fn only_the_inputs_own_errors_are_returned() {
    for input in samples().into_iter().flat_map(|sample| [gzip(&sample), sample]) {
        let result = rph_reader::read(input[..50].chain(Broken), |_| ControlFlow::Continue(()));
        assert_eq!(result.unwrap_err().kind(), io::ErrorKind::InvalidData);
    }
}

#[test]
fn breaking_stops_the_reading() {
    for input in [pcap(&vec![udp(OK); 20_000]), OK.repeat(20_000).into_bytes()] {
        let mut calls = 0;
        let result = rph_reader::read(input.chain(Broken), |_| {
            calls += 1;
            ControlFlow::Break(())
        });
        assert_eq!((result.ok(), calls), (Some(()), 1));
    }
}

#[test]
fn repeated_notices_are_counted() {
    let found = read(pcap_with(105, usize::MAX, &vec![udp(OK); 50]));
    assert_eq!(found.codes(), ["unknown-link-type", "unknown-link-type", "no-messages"]);
    let json = serde_json::json!({
        "code": "unknown-link-type",
        "place": null,
        "text": "The notice for frame 1 applies in 49 more places, such as frame 50.",
        "loses_messages": true,
    });
    assert_eq!(serde_json::to_value(&found.notices[1]).unwrap(), json);
}

#[test]
fn places_are_shown_and_serialised() {
    assert_eq!(Place::Line(3).to_string(), "line 3");
    assert_eq!(serde_json::to_string(&Place::Frame(12)).unwrap(), r#"{"frame":12}"#);
}
