//! A host built on the 1.0 contract, with none of our host code, against today's component.

#![cfg(test)]
#![allow(missing_docs, reason = "generated")]

use exports::rph::policy::types::{Action, Address, Request};
use wasmtime::component::{Component, Linker};

wasmtime::component::bindgen!("rph" in "../tests/compatibility/1.0/rph.wit");

#[test]
fn a_host_of_release_1_0_still_works() -> wasmtime::Result<()> {
    let engine = wasmtime::Engine::default();
    let mut store = wasmtime::Store::new(&engine, ());
    // This checks the type of every function, and that nothing is imported.
    let rph = Rph::instantiate(&mut store, &Component::new(&engine, rph_harness::COMPONENT)?, &Linker::new(&engine))?;
    let decisions = rph.rph_policy_decisions();
    let policy =
        decisions.call_compile(&mut store, include_bytes!("../../tests/compatibility/1.0/policy.toml"))?.unwrap();
    let message = b"INVITE sip:a@example.mil SIP/2.0\r\nResource-Priority: dsn.flash\r\n\r\n".to_vec();
    let request = Request { message, source: Some(Address::Ipv4(0xC633_6401)), user: None, hints: 0, facts: None };
    let decision = decisions.call_evaluate(&mut store, policy, &request)?;
    assert_eq!(
        (decision.action, &*decision.reason, &*decision.values),
        (Action::Forward, "downgraded", "dsn.priority")
    );
    Ok(())
}
