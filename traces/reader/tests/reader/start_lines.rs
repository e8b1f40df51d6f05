//! A start line begins a message or gets a notice.

use crate::*;

const HEADERS: &str = "\r\nCall-ID: 1\r\nResource-Priority: esnet.1\r\n\r\n";

#[test]
fn a_request_with_a_faulty_uri_is_a_request() {
    for start in
        ["INVITE  SIP/2.0", "INVITE SIP/2.0", "INVITE sip: SIP/2.0", "BYE urn:service: SIP/2.0", "ACK <> SIP/2.0"]
    {
        let message = [start, HEADERS].concat();
        for lead in ["", "> ", "05:06:07 got "] {
            let found = read(format!("{OK}{lead}{message}"));
            found.assert(&[OK, &message], &[]);
            assert_eq!(found.messages[1].kind, Kind::Request);
        }
    }
}

#[test]
fn a_start_line_that_is_not_used_gets_a_notice() {
    for start in [
        "INVITE sip:a",
        "INVITE sip:a SIP/3.0",
        "INVITE sip:a HTTP/1.1",
        "INVITE sip:aSIP/2.0",
        "INVITE\tsip:a\tSIP/2.0",
        "05:06:07 got INVITE sip:a SIP/2.1",
        "sip:a SIP/2.0",
        "SIP/2.0 OK",
        "SIP/2.0  200 OK",
        "SIP/2.0 20 OK",
        "SIP/1.0 200 OK",
    ] {
        for above in ["", OK] {
            let found = read([above, start, HEADERS].concat());
            assert_eq!(found.codes(), ["unread-start-line"], "{start}");
            assert_eq!(found.notices[0].place, Some(Place::Line(above.lines().count() as u64 + 1)));
        }
    }
}

#[test]
fn a_start_line_with_no_headers_gets_a_notice_unless_it_sums_up_a_message() {
    read(format!("log: got BYE sip:a SIP/2.0\n\n{OK}")).assert(&[OK], &["unread-start-line"]);
    read(format!("{OK}log: got BYE sip:a SIP/2.0\n")).assert(&[OK], &["unread-start-line"]);
    read(format!("log: got SIP/2.0 200 OK\n\n{OK}log: parsed SIP/2.0 200 OK\n")).assert(&[OK], &[]);
}

#[test]
fn a_start_line_taken_for_a_header_gets_a_notice() {
    let found = read("BYE sip:a SIP/2.0\nCSeq: 2 BYE\nAnswer: SIP/2.0 200 OK\nCSeq: 2 BYE\n");
    assert_eq!(found.codes(), ["unread-start-line"]);
}

#[test]
fn prose_and_folded_headers_get_none() {
    let folded = "BYE sip:a SIP/2.0\r\nVia:\r\n SIP/2.0/UDP a,\r\n SIP/2.0 / UDP b\r\n\r\n";
    read(format!("INVITE requests fail.\nWe all speak SIP/2.0\n\n{folded}")).assert(&[folded], &[]);
}
