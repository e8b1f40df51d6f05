//! A policy that is mapped from an image answers as the compiled one does.

#![cfg(test)]

mod support;

use rph_core::{Engine, Request};
use rph_harness::{COMPONENT, Fault, Instance, Limits, Plugin, Shelf};

fn policy(top: &str) -> String {
    let grants = (0..2000).map(|n| format!("[[grant]]\nusers = ['user{n}@example.net']\nup-to = ['{top}']\n"));
    format!("version = 1\norder = ['dsn']\npool.trunk.capacity = 3\n{}", String::from_iter(grants))
}

fn load(plugin: &Plugin, top: &str) -> Instance {
    let mut instance = plugin.instance();
    instance.compile(policy(top).as_bytes()).unwrap().unwrap();
    instance
}

fn reason(instance: &mut Instance, callee: &str, user: u32) -> Result<String, Fault> {
    let message = format!("INVITE sip:{callee}@example.net SIP/2.0\r\nResource-Priority: dsn.flash\r\n\r\n");
    let user = format!("user{user}@example.net");
    Ok(instance.evaluate(&Request { user: Some(user.as_bytes()), ..Request::new(message.as_bytes()) })?.reason)
}

#[test]
fn copies_answer_alike_and_a_fault_in_one_harms_none() {
    let mut limits = Limits::default();
    limits.memory_bytes = 128 << 20;
    let plugin = Plugin::new(&support::faulty()).unwrap().with_limits(limits);
    assert_eq!(plugin.instance().make_image().err(), Some(Fault::NoPolicy));
    let (mut compiled, mut donor) = (load(&plugin, "dsn.flash"), load(&plugin, "dsn.flash"));
    // It holds a second handle now.
    donor.ordering().unwrap();
    // This one never had the text, so it cannot compile.
    let mut copy = plugin.instance().sibling_from(donor.make_image().unwrap()).unwrap();
    for misdeed in ["trap", "wild", "loop", "grow"] {
        assert!(reason(&mut copy, misdeed, 0).is_err());
        for instance in [&mut copy.sibling(), &mut copy, &mut donor] {
            for user in (0..2400).step_by(7) {
                assert_eq!(reason(instance, "sound", user), reason(&mut compiled, "sound", user));
            }
            assert_eq!(instance.ordering(), compiled.ordering());
            assert_eq!(instance.pools(), compiled.pools());
            // This makes the memory grow beyond the image.
            let larger = policy("dsn.priority") + &"#".repeat(4 << 20);
            assert_eq!(instance.compare(larger.as_bytes()), compiled.compare(larger.as_bytes()));
        }
    }
    copy.compile(policy("dsn.priority").as_bytes()).unwrap().unwrap();
    assert_eq!(reason(&mut copy.sibling(), "sound", 1).unwrap(), "unauthorized", "a new policy ends the old image");
}

#[test]
fn an_image_carries_the_globals() {
    let check = "(if (i32.ne (global.get $kept) (i32.const 7)) (then unreachable))";
    let plugin = Plugin::new(&support::keeping("(global.set $kept (i32.const 7))", check)).unwrap();
    let image = load(&plugin, "dsn.flash").make_image().unwrap();
    assert!(plugin.instance().sibling_from(image).unwrap().settings().is_ok());
}

#[test]
fn a_component_with_other_state_gives_no_image_and_still_works() {
    let holds_a_handle = support::keeping("(drop (call $new (i32.const 0)))", "");
    for (component, cause) in [(support::foreign(), "outside its memory"), (holds_a_handle, "cannot be saved")] {
        let mut instance = load(&Plugin::new(&component).unwrap(), "dsn.flash");
        assert!(matches!(instance.make_image(), Err(Fault::NoImage(text)) if text.contains(cause)));
        assert_eq!(reason(&mut instance.sibling(), "sound", 1).unwrap(), "granted");
        assert_eq!(reason(&mut instance, "sound", 1).unwrap(), "granted");
    }
}

#[test]
fn a_shelf_keeps_the_wanted_image_whatever_a_killed_writer_left_on_it() {
    let (plugin, shelf) = (Plugin::new(COMPONENT).unwrap(), Shelf::new().unwrap());
    let [old, wanted, orphan] = ["dsn.routine", "dsn.flash", "dsn.priority"].map(|top| {
        let image = load(&plugin, top).make_image().unwrap();
        shelf.put(&image).unwrap();
        image.id()
    });
    for _ in 0..2 {
        let mut copy = plugin.instance().sibling_from(shelf.fetch(wanted).unwrap()).unwrap();
        assert_eq!(reason(&mut copy, "sound", 1).unwrap(), "granted");
    }
    assert_eq!(shelf.fetch(orphan).unwrap().id(), orphan);
    assert!(shelf.fetch(old).is_err());
}
