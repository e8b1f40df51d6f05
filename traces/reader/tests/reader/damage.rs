//! Damage from copying is undone, and faults of the message are not.

use crate::*;

const FAULTY: &str = "INVITE sip:bob@example.com SIP/2.0\r\n\
    Resource-Priority : esnet.1.\r\n\
    Resource-Priority:\r\n\
    Resource-Priority: dsn.flash,\r\n  wps..3 \r\n\
    Resource-Priority dsn.flash\r\n\
    not a header\r\n\
    Resource-Priority: \x1b[31m<b>é\u{a0}\0\r.\\r\\n\r\n\
    Subject: SIP/2.0 200 OK\r\n\
    To: <sip:b>;tag=3D4F\r\n\r\n";

type Change = fn(usize, &str) -> String;

const MARGINS: [Change; 13] = [
    |_, line| line.to_owned(),
    |_, line| format!("{line}\r"),
    |_, line| format!("   {line}"),
    |_, line| format!("\t{line}"),
    |number, line| format!("{}{line}", if number == 0 { "" } else { "    " }),
    |_, line| format!("> > {line}"),
    |_, line| format!("// {line}"),
    |_, line| format!("# {line}"),
    |number, line| format!("{:3}  {line}", number + 8),
    |number, line| format!("Mar  4 05:06:{:02} sbc sip[9]: {line}", number + 8),
    |number, line| format!("web-1 | {}{line}", if number == 0 { "INFO got: " } else { "" }),
    |_, line| format!("{line}^M"),
    |_, line| format!("{line}\n"),
];

fn apply(change: Change, message: &str) -> String {
    message.lines().enumerate().map(|(number, line)| change(number, line) + "\n").collect()
}

#[test]
fn margins_and_marks_go_while_faults_stay() {
    for change in MARGINS {
        for message in [INVITE, OK, WITH_BODY, FAULTY] {
            let paste = apply(change, message);
            assert_eq!(read(&paste).texts(), [message], "{paste}");
            read(format!("Hello,\n\n```sip\n{paste}```\nThanks\n")).assert(&[message], &[]);
            read(paste.repeat(2)).assert(&[message; 2], &[]);
        }
    }
}

#[test]
fn markup_colour_and_padding_go() {
    for paste in [
        INVITE.replace("Resource-Priority: esnet.1", "**Resource-Priority: esnet.1**"),
        INVITE.replace("Resource-Priority:", "**Resource-Priority:**"),
        INVITE.replace("esnet.1", "**esnet.1**"),
        INVITE.replace(' ', "\u{a0}"),
        INVITE.replace('=', "=3D").replace("esnet", "es=\r\nnet"),
        INVITE.replace("\r\n", "\r"),
        each_line(INVITE, |line| format!("\x1b[1;33m{line}\x1b[0m")),
        each_line(INVITE, |line| format!("{line:80}")),
        each_line(INVITE, |line| format!("> {line}").trim_end().to_owned()),
    ] {
        read(paste).assert(&[INVITE], &[]);
    }
}

#[test]
fn encodings_give_the_same_text() {
    let message = INVITE.replace("Via:", "From: Zoë <sip:z>\r\nVia:");
    let latin1: Vec<u8> = message.chars().map(|c| c as u8).collect();
    read(latin1).assert(&[&message], &[]);
    for text in [message.clone(), format!("\u{feff}{message}")] {
        read(&text).assert(&[&message], &[]);
        for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            read(text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()).assert(&[&message], &[]);
        }
    }
}

#[test]
fn wrapped_lines_are_joined() {
    let long = INVITE.replace("esnet.1", &["dsn.flash-override"; 9].join(",")).replace("bob", &"b".repeat(70));
    let wrap = |line: &str| {
        let rows: Vec<_> = line.as_bytes().chunks(80).map(String::from_utf8_lossy).collect();
        rows.join("\n")
    };
    read(each_line(&long, wrap)).assert(&[&long], &["wrapped-lines"]);
    let list = INVITE.replace("esnet.1", "dsn.flash-override, drsn.flash-override-override, wps.3");
    read(list.replace(" wps", "\nwps")).assert(&[&list], &["wrapped-lines"]);
    let syslog = apply(|number, line| format!("{}: {line}", number + 98), &INVITE.replace("esnet", "es\nnet"));
    read(syslog).assert(&[INVITE], &["wrapped-lines"]);
}

#[test]
fn a_message_on_one_line_is_split_at_its_headers() {
    read(INVITE.replace("\r\n", " ")).assert(&[INVITE], &["one-line"]);
}

#[test]
fn content_length_does_not_delimit_a_paste() {
    for length in [0, 3, 9999] {
        let message = INVITE.replace("Length: 0", &format!("Length: {length}")) + "v=0\r\ns=-\r\n";
        let found = read(format!("{message}a log line\n{OK}"));
        found.assert(&[&message, OK], &[]);
        assert_eq!(found.places(), [Place::Line(1), Place::Line(9)]);
    }
}

#[test]
fn a_sipfrag_body_is_not_a_message() {
    let notify = "NOTIFY sip:a SIP/2.0\r\nContent-Type: message/sipfrag\r\n\r\nSIP/2.0 180 Ringing\r\n";
    read([notify, "\n", OK].concat()).assert(&[notify, OK], &[]);
}

#[test]
fn a_header_cut_off_from_its_message_is_still_reported() {
    read([OK, "Resource-Priority: a.b"].concat()).assert(&[OK, "Resource-Priority: a.b\r\n\r\n"], &[]);
}

#[test]
fn an_endless_line_is_cut_and_the_rest_is_read() {
    read(format!("{}\n{OK}", "x ".repeat(1 << 20))).assert(&[OK], &["oversized"]);
}
