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

/// A component that, like that of release 1.0, has no interface `sharing`.
pub fn unsharing() -> Vec<u8> {
    let text = wasmprinter::print_bytes(COMPONENT).unwrap();
    wat::parse_str(text.replace("rph:extensions/sharing@", "rph:extensions/unknown@")).unwrap()
}

/// A component whose `evaluate` and `screen` misbehave for an INVITE to `sip:trap@`, `sip:wild@` (a read outside
/// its memory), `sip:loop@` or `sip:grow@`, and whose `advance` does for a pool of such a name.
pub fn faulty() -> Vec<u8> {
    let mut text = wasmprinter::print_bytes(COMPONENT).unwrap();
    let evaluate = "i32 i32 i32 i32 i32 i64 i64 i32 i32 i32 i32 i32 i32 i32";
    let uri = "INVITE sip:".len();
    spoil(&mut text, "policy/decisions@1.0.0#evaluate", (evaluate, "i32"), &format!("(i32.const {uri})"));
    let (screen, after_user) =
        ("i32 i32 i32 i32 i32 i32 i64 i64 i32", format!("(i32.add (local.get 3) (i32.const {uri}))"));
    spoil(&mut text, "extensions/screening@1.1.0#screen", (screen, "i64"), &after_user);
    spoil(&mut text, "policy/congestion@1.0.0#advance", ("i32 i32 i32 i32 i32 i64", "i32"), "(i32.const 0)");
    wat::parse_str(text).unwrap()
}

/// A faulty component with state that no image holds.
pub fn foreign() -> Vec<u8> {
    with_fields(wasmprinter::print_bytes(faulty()).unwrap(), "(func (table.set 0 (i32.const 0) (ref.null func)))")
}

/// The component of `text`, whose main module has these fields too.
fn with_fields(mut text: String, fields: &str) -> Vec<u8> {
    text.insert_str(text.find("(data ").unwrap(), fields);
    wat::parse_str(text).unwrap()
}

/// A component whose `compile` first runs `code`, and whose `settings` first runs `check`. Both can
/// use the global `$kept`, and `$new` makes a handle.
pub fn keeping(code: &str, check: &str) -> Vec<u8> {
    let mut text = wasmprinter::print_bytes(COMPONENT).unwrap();
    let new = text.split(r#""[resource-new]policy" (func (;"#).nth(1).unwrap().split(';').next().unwrap().to_owned();
    wrap(&mut text, "policy/decisions@1.0.0#compile", ("i32 i32", "i32"), &code.replace("$new", &new));
    wrap(&mut text, "policy/decisions@1.0.0#[method]policy.settings", ("i32", "i32"), check);
    with_fields(text, "(global $kept (mut i32) (i32.const 0))")
}

/// Makes an export misbehave by the word at `offset` in its second argument.
fn spoil(text: &mut String, export: &str, signature: (&str, &str), offset: &str) {
    let misdeeds = [
        (b"trap", "unreachable"),
        (b"wild", "(drop (i32.load (i32.const -4)))"),
        (b"loop", "(loop (br 0))"),
        (b"grow", "(loop (drop (memory.grow (i32.const 1024))) (br 0))"),
    ];
    let tests = misdeeds.map(|(word, code)| {
        let word = i32::from_le_bytes(*word);
        format!("(if (i32.eq (i32.load (i32.add (local.get 1) {offset})) (i32.const {word})) (then {code}))")
    });
    wrap(text, export, signature, &tests.concat());
}

/// Makes an export run `code` first.
fn wrap(text: &mut String, export: &str, (parameters, result): (&str, &str), code: &str) {
    let heading = format!(r#"(export "rph:{export}" (func "#);
    let start = text.find(&heading).unwrap() + heading.len();
    let end = start + text[start..].find(')').unwrap();
    let (real, spoilt) = (text[start..end].to_owned(), format!("$\"{export}\""));
    text.replace_range(start..end, &spoilt);
    let arguments = String::from_iter((0..parameters.split(' ').count()).map(|index| format!("(local.get {index})")));
    let body = format!("{code} (call {real} {arguments})");
    let at = start + text[start..].find("(data ").unwrap();
    text.insert_str(at, &format!("(func {spoilt} (param {parameters}) (result {result}) {body})"));
}
