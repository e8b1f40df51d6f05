//! Logs that print each read from a connection as it comes.

use crate::*;

type Log = fn(u16, &str) -> String;

const FRAGMENT: &str = "NOTIFY sip:a SIP/2.0\r\nc: message/sipfrag\r\nl: 42\r\n\r\n\
    SIP/2.0 200 OK\r\nResource-Priority: wps.0\r\n";
const PRACK: &str = "PRACK sip:a SIP/2.0\r\nl: 0\r\n\r\n";

fn sofia(port: u16, bytes: &str) -> String {
    format!("recv {} bytes from tcp/[192.0.2.1]:{port} at 05:06:07.000008:\n{bytes}\x0b\n", bytes.len())
}

fn linphone(port: u16, bytes: &str) -> String {
    let lead = "2026-03-04 05:06:07:008 belle-sip-message-channel [0x1]";
    let length = bytes.len();
    format!("{lead}: received [{length}] new bytes from [TCP://192.0.2.1:{port}]:\n{bytes}\n{lead} [1] bytes parsed\n")
}

#[test]
fn a_stream_may_be_cut_anywhere_with_other_traffic_between() {
    let messages = [INVITE, WITH_BODY, FRAGMENT, PRACK];
    let stream = messages.concat();
    for log in [sofia as Log, linphone] {
        for at in 1..stream.len() {
            let (first, second) = stream.split_at(at);
            let text = [log(1, first), log(2, OK), log(1, second)].concat();
            let found = read(&text);
            let from = |port| {
                let own = found.messages.iter().filter(|message| message.route.0.unwrap().port() == port);
                own.map(|message| message.text.as_str()).collect::<Vec<_>>()
            };
            assert_eq!((from(1), from(2), found.codes()), (messages.to_vec(), vec![OK], vec![]), "{text}");
        }
    }
}

#[test]
fn reads_may_be_tiny_and_alternate_between_connections() {
    for log in [sofia as Log, linphone] {
        for size in [1, 2, 3, 7] {
            let pieces = INVITE.as_bytes().chunks(size).map(|piece| str::from_utf8(piece).unwrap());
            let text: String = pieces.map(|piece| log(1, piece) + &log(2, piece)).collect();
            read(text).assert(&[INVITE; 2], &[]);
        }
    }
}

#[test]
fn a_split_message_survives_copying() {
    let (first, second) = INVITE.split_at(INVITE.find("net.1").unwrap());
    for log in [sofia as Log, linphone] {
        let text = log(1, first) + &log(1, second);
        for paste in [
            text.replace('\r', ""),
            text.replace('\x0b', ""),
            text.replace('\x0b', "^K").replace('\r', "^M"),
            each_line(&text, |line| format!("> {line}")),
            each_line(&text, |line| format!("{line:160}")),
            each_line(&text, |line| format!("Mar  4 05:06:07 pbx sip[9]: {line}")),
        ] {
            read(paste).assert(&[INVITE], &[]);
        }
    }
}

#[test]
fn an_edited_read_is_joined_with_a_notice_unless_its_end_is_marked() {
    let (first, second) = INVITE.split_at(INVITE.find("net.1").unwrap());
    let edit = |text: &str| text.replace("example.com", "x");
    read(edit(&(sofia(1, first) + &sofia(1, second)))).assert(&[&edit(INVITE)], &[]);
    read(edit(&(linphone(1, first) + &linphone(1, second)))).assert(&[&edit(INVITE)], &["joined-reads"]);
}

#[test]
fn a_missing_piece_gets_a_notice() {
    let (first, second) = INVITE.split_at(INVITE.find("net.1").unwrap());
    let start = format!("{}\r\n", INVITE.split_once("Resource").unwrap().0);
    for log in [sofia as Log, linphone] {
        read(log(1, first)).assert(&[&start], &["partial-message"]);
        read(log(1, first) + &log(1, OK)).assert(&[&start, OK], &["partial-message"]);
        read(log(1, second) + &log(1, OK)).assert(&[OK], &["partial-message"]);
        assert_eq!(read(log(1, INVITE.split_at(3).1)).codes(), ["partial-message"]);
    }
    let banner = "05:06:07.000008 IP 192.0.2.1.1 > 192.0.2.2.2: Flags [P.]\n";
    assert_eq!(read(format!("{banner}{first}\n{banner}{second}")).codes(), ["partial-message"]);
}

#[test]
fn datagrams_and_wrong_lengths_join_nothing() {
    let long = WITH_BODY.replace("l: 5", "l: 500").replace("hello", "hello\r\n");
    let datagrams = (sofia(1, &long) + &sofia(1, OK)).replace("tcp/", "udp/");
    read(datagrams).assert(&[&long, OK], &[]);
    read(sofia(1, &long) + &sofia(1, OK)).assert(&[&long, OK], &[]);
}

#[test]
fn waiting_connections_are_limited() {
    let text: String = (1..400).map(|port| sofia(port, "INVITE sip:a SIP/2.0\r\nVia: x\r\nTo")).collect();
    let found = read(text);
    assert_eq!(found.messages.len(), 399);
    assert!(found.codes().contains(&"memory-limit"));
}

#[test]
fn an_ngrep_start_line_waits_out_other_traffic() {
    let packet =
        |port: u16, bytes: &str| format!("T 192.0.2.1:{port} -> 192.0.2.2:9 [A]\n{bytes}\n#\n").replace('\r', ".");
    for at in [2, 7, 20, 30] {
        let (first, second) = INVITE.split_at(at);
        read([packet(1, first), packet(2, OK), packet(1, second)].concat()).assert(&[OK, INVITE], &[]);
    }
}
