//! The harness against the real component, and against ones that are wrong or misbehave.

#![cfg(test)]

mod support;

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;

use rph_core::{Engine, Request};
use rph_harness::{COMPONENT, Fault, Limits, Plugin, conformance};

const POLICY: &[u8] = b"version = 1\norder = ['dsn']\ngrant = [{ anyone = true, up-to = ['dsn.flash'] }]";

fn invite(user: &str) -> Vec<u8> {
    format!("INVITE sip:{user}@example.net SIP/2.0\r\nResource-Priority: dsn.flash\r\n\r\n").into_bytes()
}

#[test]
fn the_component_stays_under_its_size_limit() {
    assert!(COMPONENT.len() < 1_500_000, "{} bytes", COMPONENT.len());
}

#[test]
fn the_component_conforms_and_the_manual_names_its_cases() {
    let reports = conformance::run(&mut Plugin::new(COMPONENT).unwrap().instance()).unwrap();
    for report in &reports {
        assert!(report.failures.is_empty() && report.passed > 0, "{report:#?}");
    }
    // A row is: | section | requirement | `group`, `group` or whose job it is |
    let rows = include_str!("../../docs/conformance.md").lines().filter(|line| line.starts_with("| "));
    let named = rows.flat_map(|row| row.rsplit('|').nth(1).unwrap().split('`').skip(1).step_by(2));
    assert_eq!(BTreeSet::from_iter(named), reports.iter().map(|report| &*report.group).collect());
}

#[test]
fn a_wrong_component_fails_by_section() {
    let reports = conformance::run(&mut Plugin::new(&support::wrong()).unwrap().instance()).unwrap();
    let fails = |section| reports.iter().any(|report| report.section == section && !report.failures.is_empty());
    assert_eq!(["RFC 4412 §10", "RFC 4412 §4.6.4", "RFC 4412 §8.2"].map(fails), [true, true, false]);
}

#[test]
fn after_any_fault_the_next_call_is_served() {
    let mut limits = Limits::default();
    limits.memory_bytes = 16 << 20;
    let mut instance = Plugin::new(&support::faulty()).unwrap().with_limits(limits).instance();
    assert_eq!(instance.evaluate(&Request::new(&invite("sound"))), Err(Fault::NoPolicy));
    instance.compile(POLICY).unwrap().unwrap();
    for (user, cause) in
        [("trap", "unreachable"), ("wild", "out of bounds"), ("loop", "ran too long"), ("grow", "growing memory")]
    {
        let fault = instance.evaluate(&Request::new(&invite(user))).unwrap_err().to_string();
        assert!(fault.contains(cause), "{fault}");
        assert_eq!(instance.evaluate(&Request::new(&invite("sound"))).unwrap().reason, "granted");
    }
    assert!(matches!(instance.compile(&vec![b'#'; 20 << 20]), Err(Fault::Trap(_))));
    assert!(instance.compile(b"version = 2").unwrap().is_err());
    assert_eq!(instance.evaluate(&Request::new(&invite("sound"))).unwrap().reason, "granted");
}

#[test]
fn what_is_no_policy_component_is_refused_by_its_cause() {
    let wat = |text| wat::parse_str(text).unwrap();
    for (bytes, cause) in [
        (POLICY.to_vec(), "not a WebAssembly file"),
        (COMPONENT[..1000].to_vec(), "out of bounds"),
        (wat("(module)"), "module"),
        (wat("(component)"), "not an import-free rph:policy@1 component"),
        (wat("(component (import \"clock\" (func)))"), "clock"),
    ] {
        let fault = Plugin::new(&bytes).err().unwrap().to_string();
        assert!(fault.contains(cause), "{fault}");
    }
}

#[test]
fn machine_code_is_cached_only_in_private_and_used_only_if_whole() {
    let home = tempfile::tempdir().unwrap();
    let folder = home.path().join("cache");
    let stored = || Vec::from_iter(fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path()));
    let open = || assert_eq!(Plugin::open(None, Some(&folder)).unwrap().instance().registry().unwrap().len(), 48);
    open();
    let (file, whole) = (&stored()[0], fs::read(&stored()[0]).unwrap());
    fs::write(file, [&whole[..5000], &[0xCC; 100_000], &whole[105_000..]].concat()).unwrap();
    open();
    assert!(fs::read(file).unwrap() == whole, "a damaged file is replaced");

    fs::remove_file(file).unwrap();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
    open();
    assert!(stored().is_empty());
}
