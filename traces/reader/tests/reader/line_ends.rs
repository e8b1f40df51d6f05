//! Stray text at the end of a line goes, and the message's own faults stay.

use crate::*;

const MESSAGE: &str = "INVITE sip:a SIP/2.0\r\nCall-ID: a`b\r\nTo: \"B\" <sip:b>\r\nResource-Priority: esnet.1\r\n\r\n";

#[test]
fn a_remark_after_a_visible_return_goes() {
    for mark in ["^M", "^M$", "#015", "␍"] {
        for line in 0..5 {
            for remark in [" <- first leg", "   (see here)", "// note"] {
                let mut lines: Vec<_> = MESSAGE.lines().map(|line| format!("{line}{mark}")).collect();
                lines[line].push_str(remark);
                read(lines.join("\n")).assert(&[MESSAGE], &[]);
            }
        }
    }
    read("To: b^M\nResource-Priority: a.b^M here\nl: 0^M")
        .assert(&["To: b\r\nResource-Priority: a.b\r\nl: 0\r\n\r\n"], &[]);
}

#[test]
fn an_arrow_and_its_remark_go_with_a_notice() {
    for remark in [" <-- this one", "\t<=== wrong?", " ← here", "\r <<< look"] {
        for after in ["esnet.1", "SIP/2.0"] {
            read(MESSAGE.replace(after, &format!("{after}{remark}"))).assert(&[MESSAGE], &["remark"]);
        }
    }
    read("Resource-Priority: a.b <- why?").assert(&["Resource-Priority: a.b\r\n\r\n"], &["remark"]);
}

#[test]
fn markup_may_close_on_the_last_line() {
    let text = MESSAGE.trim_end();
    for (open, close) in [
        ("`", "`"),
        ("We send `", "`, and it fails."),
        ("``", "``"),
        ("```", "```"),
        ("```\n", "```"),
        ("\"", "\""),
        ("'", "'"),
        ("**", "**"),
        ("<pre><code>", "</code></pre>"),
    ] {
        read(format!("{open}{text}{close}\n")).assert(&[MESSAGE], &[]);
    }
    read(each_line(text, |line| format!("`{line}`"))).assert(&[MESSAGE], &[]);
    read("`To: b\nResource-Priority: a.b`").assert(&["To: b\r\nResource-Priority: a.b\r\n\r\n"], &[]);
}

#[test]
fn the_same_text_without_evidence_is_the_messages_own() {
    for value in
        ["esnet.1`", "esnet.1^M x", "esnet.1\"", "esnet.1<-x", "a.b\r\nSubject: a <- b\r\nFrom: \"a <- b\" <sip:a>"]
    {
        let faulty = MESSAGE.replace("esnet.1", value);
        read(&faulty).assert(&[&faulty], &[]);
    }
    let faulty = MESSAGE.replace("esnet.1", "esnet^M.1");
    read(faulty.replace('\r', "^M")).assert(&[&faulty], &[]);
}
