//! No trace or capture makes the reader panic, or word a notice that could steer a terminal.

#![no_main]

use std::ops::ControlFlow;

use rph_reader::Item;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let read = rph_reader::read(input, |item| {
        match item {
            Item::Message(message) => assert!(!message.bytes.is_empty()),
            Item::Notice(notice) => assert!(!notice.text.contains(char::is_control)),
        }
        ControlFlow::Continue(())
    });
    read.expect("bytes in memory can always be read");
});
