//! Envoy's framer finds the same messages however a stream is cut, and gives out only the stream's bytes.

#![no_main]

#[allow(dead_code, reason = "the filters use the rest")]
#[path = "../../../hosts/envoy/src/framer.rs"]
mod framer;

libfuzzer_sys::fuzz_target!(|stream: &[u8]| {
    let whole = framer::frame_in_pieces(stream, usize::MAX);
    assert_eq!(framer::frame_in_pieces(stream, stream.len() % 23 + 1), whole);
    if let Ok((heads, all)) = whole {
        assert!(stream.starts_with(&all));
        // The component must see the very head that the framer does.
        assert!(heads.iter().all(|head| head.len() - rph_core::message::Head::new(head).end() <= 2));
    }
});
