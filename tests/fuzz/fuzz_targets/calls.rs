//! No order of messages makes the audit of calls panic, or name a hop or an element that is not there.

#![no_main]

use std::ops::ControlFlow;

use rph_audit::calls::Calls;
use rph_reader::Item;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let trace = String::from_iter(input.as_chunks().0.iter().map(message));
    let mut calls = Calls::new(&mut rph_core::Native::default(), false).expect("the registry needs no policy");
    let mut files = input.iter().map(|byte| usize::from(byte % 3));
    let read = rph_reader::read(trace.as_bytes(), |item| {
        if let Item::Message(message) = item {
            calls.add_from(files.next().unwrap_or(0), &message, None);
        }
        ControlFlow::Continue(())
    });
    read.expect("bytes in memory can always be read");
    for story in calls.finish() {
        let ladder = story.ladder();
        assert!(story.call.hops.iter().enumerate().all(|(place, hop)| hop.after.is_none_or(|after| after < place)));
        assert!(ladder.arrows.iter().all(|arrow| arrow.from.max(arrow.to) < ladder.elements.len()));
    }
});

/// Few choices for each field, so that messages often belong together.
fn message(&[kind, ends, vias, ids, lines, time]: &[u8; 6]) -> String {
    let method = ["INVITE", "ACK", "BYE", "CANCEL"][usize::from(kind & 3)];
    let start = match [0, 0, 100, 180, 182, 200, 407, 487][usize::from(kind >> 2 & 7)] {
        0 => format!("{method} sip:91{}@example.net SIP/2.0", kind >> 7),
        status => format!("SIP/2.0 {status} Test"),
    };
    let address = |bits: u8| format!("192.0.2.{}:506{}", bits & 7, bits >> 3 & 1);
    let banner =
        format!("2025/03/04 09:15:0{}.{:06} {} -> {}\n", time >> 5, time & 31, address(ends), address(ends >> 4));
    let via = |depth: u8| format!("Via: SIP/2.0/UDP host{depth};branch=z9hG4bK{depth}{}\n", vias >> (2 * depth) & 3);
    let optional = [
        "Resource-Priority: dsn.routine\n",
        "Resource-Priority: dsn.flash, esnet.1\n",
        "Reason: preemption;cause=1\n",
        "Reason: Q.850;cause=8\n",
        "Session-ID: 1\n",
    ];
    format!(
        "{}{start}\n{}From: <sip:a@b>;tag=1\nTo: <sip:911@b>{}\nCall-ID: {}\nCSeq: {} {method}\n{}l: 0\n\n",
        if time == 255 { "" } else { &banner },
        String::from_iter((0..vias >> 6).rev().map(via)),
        ["", ";tag=2"][usize::from(ids & 1)],
        ids >> 1 & 3,
        ids >> 3 & 1,
        String::from_iter((0..).zip(optional).filter(|(bit, _)| lines >> bit & 1 == 1).map(|(_, line)| line)),
    )
}
