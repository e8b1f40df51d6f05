//! Tests through the public interface, in one binary so that they link once.

// clippy.toml exempts test functions, but not the helpers beside them.
#![allow(clippy::indexing_slicing, clippy::unwrap_used)]

mod banners;
mod bodies;
mod build;
mod captures;
mod damage;
mod forms;
mod hep;
mod interface;
mod json;
mod line_ends;
mod properties;
mod reads;
mod real_tools;
mod sctp;
mod start_lines;
mod tcp;
mod tunnels;
mod websocket;
mod wrap;

use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::time::Duration;

use rph_reader::{Item, Kind, Notice, Place};

const INVITE: &str = "INVITE sip:bob@example.com SIP/2.0\r\n\
    Via: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\n\
    Resource-Priority: esnet.1\r\n\
    Content-Length: 0\r\n\r\n";
const OK: &str = "SIP/2.0 200 OK\r\nCSeq: 1 INVITE\r\nl: 0\r\n\r\n";
const WITH_BODY: &str = "MESSAGE sip:bob@example.com SIP/2.0\r\n\
    Resource-Priority: dsn.flash,\r\n wps.3\r\n\
    c: text/plain\r\nl: 5\r\n\r\nhello";

#[derive(Debug, PartialEq)]
struct Message {
    text: String,
    kind: Kind,
    place: Place,
    form: &'static str,
    route: (Option<SocketAddr>, Option<SocketAddr>),
    time: Option<Duration>,
}

#[derive(Debug, Default, PartialEq)]
struct Found {
    messages: Vec<Message>,
    notices: Vec<Notice>,
}

impl Found {
    fn texts(&self) -> Vec<&str> {
        self.messages.iter().map(|message| message.text.as_str()).collect()
    }

    fn places(&self) -> Vec<Place> {
        self.messages.iter().map(|message| message.place).collect()
    }

    fn codes(&self) -> Vec<&str> {
        self.notices.iter().map(|notice| notice.code).collect()
    }

    #[track_caller]
    fn assert(&self, texts: &[&str], codes: &[&str]) {
        assert_eq!((self.texts().as_slice(), self.codes().as_slice()), (texts, codes));
    }
}

fn read(input: impl AsRef<[u8]>) -> Found {
    read_from(input.as_ref())
}

fn read_from(input: impl std::io::Read) -> Found {
    let mut found = Found::default();
    rph_reader::read(input, |item| {
        match item {
            Item::Message(message) => found.messages.push(Message {
                text: String::from_utf8_lossy(message.bytes).into_owned(),
                kind: message.kind,
                place: message.place,
                form: message.form,
                route: (message.source, message.destination),
                time: message.time,
            }),
            Item::Notice(notice) => found.notices.push(notice),
        }
        ControlFlow::Continue(())
    })
    .unwrap();
    found
}

/// An empty string stands for an unknown address.
fn route(source: &str, destination: &str) -> (Option<SocketAddr>, Option<SocketAddr>) {
    (source.parse().ok(), destination.parse().ok())
}

fn each_line(text: &str, change: impl Fn(&str) -> String) -> String {
    text.lines().map(|line| change(line) + "\n").collect()
}
