//! The real component, spoilt on purpose.

#![allow(dead_code, clippy::unwrap_used, clippy::indexing_slicing, clippy::string_slice, reason = "test support")]

use rph_harness::COMPONENT;

/// A component in which `dsn.flash` and `dsn.routine` have changed places.
pub fn wrong() -> Vec<u8> {
    let (right, wrong) = (b"flash immediate priority routine", b"routine immediate priority flash");
    let mut bytes = COMPONENT.to_vec();
    while let Some(at) = bytes.windows(right.len()).position(|window| window == right) {
        bytes[at..at + right.len()].copy_from_slice(wrong);
    }
    assert_ne!(bytes, COMPONENT);
    bytes
}

/// A component whose `evaluate` misbehaves for an INVITE to `sip:trap@`, `sip:wild@` (a read outside
/// its memory), `sip:loop@` or `sip:grow@`.
pub fn faulty() -> Vec<u8> {
    const EXPORT: &str = r#"(export "rph:policy/decisions@1.0.0#evaluate" (func "#;
    let mut text = wasmprinter::print_bytes(COMPONENT).unwrap();
    let start = text.find(EXPORT).unwrap() + EXPORT.len();
    let end = start + text[start..].find(')').unwrap();
    let real = text[start..end].to_owned();
    text.replace_range(start..end, "$faulty");
    let misdeeds = [
        (b"trap", "unreachable"),
        (b"wild", "(drop (i32.load (i32.const -4)))"),
        (b"loop", "(loop (br 0))"),
        (b"grow", "(loop (drop (memory.grow (i32.const 1024))) (br 0))"),
    ];
    let tests = misdeeds.map(|(user, code)| {
        format!(
            "(if (i32.eq (i32.load offset=11 (local.get 1)) (i32.const {})) (then {code}))",
            i32::from_le_bytes(*user)
        )
    });
    let arguments = String::from_iter((0..14).map(|index| format!("(local.get {index})")));
    let signature = "(param i32 i32 i32 i32 i32 i64 i64 i32 i32 i32 i32 i32 i32 i32) (result i32)";
    let at = start + text[start..].find("(data ").unwrap();
    text.insert_str(at, &format!("(func $faulty {signature} {} (call {real} {arguments}))", tests.concat()));
    wat::parse_str(text).unwrap()
}
