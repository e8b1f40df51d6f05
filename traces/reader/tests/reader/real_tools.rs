//! Real output for one exchange over UDP and TCP, made by `remake-fixtures.sh`.

use crate::*;

const CAPTURE: &[u8] = include_bytes!("../fixtures/call.pcap");
pub const TRACES: [(&str, &[u8]); 10] = [
    ("sngrep", include_bytes!("../fixtures/sngrep.txt")),
    ("ngrep", include_bytes!("../fixtures/ngrep-byline.txt")),
    ("ngrep-wrapped", include_bytes!("../fixtures/ngrep-wrapped.txt")),
    ("ngrep-wrapped", include_bytes!("../fixtures/ngrep-single.txt")),
    ("sipdump", include_bytes!("../fixtures/sipdump.txt")),
    ("sipp", include_bytes!("../fixtures/sipp.txt")),
    ("tshark-follow", include_bytes!("../fixtures/tshark-follow.txt")),
    ("wireshark", include_bytes!("../fixtures/tshark-tree.txt")),
    ("tshark-json", include_bytes!("../fixtures/tshark.json")),
    ("tshark-json", include_bytes!("../fixtures/tshark-ek.json")),
];

#[test]
fn the_capture_holds_two_requests_and_their_responses() {
    let found = read(CAPTURE);
    let kinds: Vec<_> = found.messages.iter().map(|message| message.kind).collect();
    assert_eq!(kinds, [Kind::Request, Kind::Response].repeat(2));
    assert!(found.messages[2].text.contains("dsn.flash, wps.3\r\nResource-Priority: esnet.1\r\n"));
    assert_eq!(found.notices, []);
}

#[test]
fn every_trace_agrees_with_the_capture_as_saved_pasted_and_quoted() {
    let wire = read(CAPTURE).messages;
    for (form, trace) in TRACES {
        let saved = str::from_utf8(trace).unwrap();
        let pasted = each_line(saved, |line| line.trim_end().to_owned());
        let quoted = each_line(saved, |line| format!("> {line}"));
        let indented = each_line(saved, |line| format!("    {line}"));
        for text in [saved, &pasted, &quoted, &indented] {
            let found = read(text);
            let notices: &[&str] = if form == "ngrep-wrapped" { &[form] } else { &[] };
            assert_eq!((found.messages.len(), &found.codes()[..]), (4, notices), "{text}");
            for (message, wire) in found.messages.iter().zip(&wire) {
                let body = if form == "wireshark" { "" } else { "hello\r\n" };
                assert_eq!(message.text, wire.text.replace("hello\r\n", body), "{text}");
                let route = if form == "sipp" { (None, None) } else { wire.route };
                assert_eq!((message.form, message.route), (form, route), "{text}");
                // Kamailio and SIPp read the clock themselves.
                let error = message.time.map(|time| time.abs_diff(wire.time.unwrap()));
                assert!(error.is_none_or(|error| error < Duration::from_millis(50)), "{text}");
                assert!(error.is_some() || matches!(form, "ngrep-wrapped" | "tshark-follow"), "{text}");
            }
        }
    }
}
