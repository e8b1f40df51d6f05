//! A body is never a message, and a wrong Content-Length never hides one.

use crate::*;

fn message(content_type: &str, length: usize, body: &str) -> String {
    format!("MESSAGE sip:a SIP/2.0\r\nContent-Type: {content_type}\r\nContent-Length: {length}\r\n\r\n{body}")
}

fn multipart() -> String {
    format!(
        "--b\r\nContent-Type: text/plain\r\n\r\nResource-Priority: wps.0\r\n-----\r\n\r\n\
         --b\r\nContent-Type: message/sip\r\n\r\n{INVITE}\r\n--b--\r\n"
    )
}

#[test]
fn a_body_of_the_declared_length_may_hold_anything() {
    for (content_type, body) in [
        ("text/plain", "Resource-Priority: wps.0\r\n"),
        ("application/x-note", "Resource-Priority: wps.0"),
        ("text/plain", "Try this:\r\n\r\nINVITE sip:b SIP/2.0\r\nResource-Priority: wps.0\r\n"),
        ("text/plain", "SIP/2.0 200 OK\r\n=====\r\nResource-Priority: wps.0\r\n"),
        ("message/sipfrag", "Resource-Priority: wps.0\r\n"),
        ("message/sipfrag;version=2.0", OK),
        ("message/sip", INVITE),
        ("message/cpim", "From: <im:a>\r\n\r\nContent-Type: text/plain\r\n\r\nBYE sip:b SIP/2.0"),
        ("multipart/mixed;boundary=b", &multipart()),
    ] {
        let message = message(content_type, body.len(), body);
        read(&message).assert(&[&message], &[]);
        let text = [&message, OK].concat();
        for paste in [
            text.clone(),
            text.replace('\r', ""),
            text.replace('\r', "."),
            text.replace("\r\n", "\\r\\n"),
            each_line(&text, |line| format!("> {line}")),
            format!("{message}\n\n{OK}"),
        ] {
            read(paste).assert(&[&message, OK], &[]);
        }
    }
}

#[test]
fn a_body_sent_with_bare_line_feeds_is_measured_too() {
    let body = "one\nBYE sip:b SIP/2.0\nResource-Priority: wps.0\n";
    let found = read(message("text/plain", body.len(), body));
    found.assert(&[&message("text/plain", body.len(), &body.replace('\n', "\r\n"))], &[]);
}

#[test]
fn an_edited_body_is_known_by_its_content() {
    for (content_type, body) in [
        ("multipart/mixed;boundary=b", multipart().as_str()),
        ("text/plain", "Resource-Priority: wps.0\r\n"),
        ("text/plain", "It said\r\nSIP/2.0 486 Busy Here\r\nand hung up.\r\n"),
        ("message/sipfrag", "SIP/2.0 180 Ringing\r\n"),
    ] {
        let message = message(content_type, 900, body);
        read(format!("{message}\n{OK}")).assert(&[&message, OK], &[]);
    }
}

#[test]
fn no_wrong_length_swallows_the_next_message_in_silence() {
    for (content_type, body) in [
        ("text/plain", "hello\r\n"),
        ("application/sdp", "v=0\r\n"),
        ("application/pidf+xml", ""),
        ("multipart/mixed;boundary=b", "--b\r\n"),
    ] {
        let next = message("multipart/mixed;boundary=b", 12, "--b\r\n--b--\r\n");
        let mut doubts = 0;
        for length in 0..400 {
            let found = read([&message(content_type, length, body), INVITE, &next].concat());
            if found.codes() == ["unclear-body"] {
                doubts += 1;
            } else {
                assert_eq!(found.texts()[1..], [INVITE, &next], "{content_type} {length}");
            }
        }
        assert!(doubts < 24, "{content_type} {doubts}");
    }
}

#[test]
fn a_fragment_that_was_left_out_does_not_take_the_next_message() {
    for length in [0, 16] {
        let head = message("message/sipfrag", length, "");
        read([&head, INVITE].concat()).assert(&[&head, INVITE], &[]);
    }
    assert_eq!(read(message("message/sip", 900, INVITE)).codes(), ["unclear-body"]);
}

#[test]
fn a_body_in_wiresharks_tree_is_not_a_message() {
    let tree = "    Request-Line: NOTIFY sip:a SIP/2.0
    Message Header
        Event: refer
    Message Body
        Sipfrag
            SIP/2.0 200 OK
        Session Initiation Protocol (BYE)
            Request-Line: BYE sip:b SIP/2.0
";
    read(tree.repeat(2)).assert(&["NOTIFY sip:a SIP/2.0\r\nEvent: refer\r\n\r\n"; 2], &[]);
}
