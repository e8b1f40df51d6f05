//! Seeded rules for a border, and the facts and hints that a host gives with a message.

use fastrand::Rng;
use rph_core::Fact;

use crate::generate::{IN_GROUPS, Policy, Request, SOURCES, pick, several};
use crate::model::namespace;

/// The hints, by the numbers that the WIT promises.
pub const EXPLAIN: u32 = 8;
pub const REQUESTS_COUNTED: u32 = 16;
pub const CALLS_COUNTED: u32 = 32;
pub const EGRESS: u32 = 64;

/// Each group with the facts that name it.
pub const GROUPS: [(&str, &[&str]); 2] = [("duty", &["duty", "staff,duty"]), ("staff", &["staff,duty", "x, staff"])];
const GROUP_FACTS: [&str; 7] = ["duty", "staff,duty", "x, staff", "Duty", "duty-officers", "", "<null>"];
/// Each `entitled` fact with the levels that it gives.
pub const LEVELS: [(&str, &[&str]); 13] = [
    ("dsn.flash", &["dsn.flash"]),
    ("DSN.Priority", &["dsn.priority"]),
    ("dsn.routine , ets.0", &["dsn.routine", "ets.0"]),
    ("dsn.flash-override,wps.0", &["dsn.flash-override", "wps.0"]),
    ("ets.4,wps.4", &["ets.4", "wps.4"]),
    ("dsn.immediate, ets.2", &["dsn.immediate", "ets.2"]),
    ("other.x, dsn.routine", &["dsn.routine"]),
    ("dsn.bogus", &[]),
    ("", &[]),
    ("<null>", &[]),
    ("wps.<null>", &[]),
    ("dsn.flash, ets.", &[]),
    ("dsn.flash;x", &[]),
];
const LABELS: [&str; 2] = ["isdn", "carrier"];
pub const NO_ADDRESS: &str = "gw.example.net";
const HOPS: [&str; 5] = ["192.0.2.1", "192.0.2.200", "::ffff:192.0.2.1", "2001:db8::1", "203.0.113.9"];
/// Into a foreign namespace, two into one, into one that may be ours, within one, and two namespaces into one.
const TRANSLATIONS: [&[(&str, &str)]; 5] = [
    &[("dsn.flash", "q735.1"), ("dsn.priority", "q735.3"), ("dsn.routine", "q735.4")],
    &[("dsn.flash", "q735.1"), ("dsn.priority", "q735.1")],
    &[("dsn.flash", "wps.0"), ("dsn.routine", "wps.4")],
    &[("dsn.flash-override", "dsn.flash"), ("ets.0", "ets.4")],
    &[("dsn.flash", "q735.1"), ("ets.4", "q735.3")],
];

/// 0 is no limit.
#[derive(Clone, Copy, Debug)]
pub struct Quota {
    pub calls: u32,
    pub per_minute: u32,
}

#[derive(Clone, Debug)]
pub struct Table {
    /// With neither list, it meets anyone.
    pub peers: Vec<&'static str>,
    pub next_hops: Vec<&'static str>,
    pub keeps: bool,
    pub namespaces: Vec<&'static str>,
    pub translate: Vec<(&'static str, &'static str)>,
}

#[derive(Clone, Debug)]
pub struct Attribute {
    pub scope: &'static str,
    pub name: &'static str,
    pub number: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Peer {
    pub label: Option<&'static str>,
    pub hop: Option<&'static str>,
}

#[derive(Clone, Debug, Default)]
pub struct Facts {
    pub groups: Vec<&'static str>,
    pub entitled: Vec<&'static str>,
    pub over_quota: Vec<String>,
    pub from: Peer,
    pub to: Peer,
    pub hints: u32,
}

impl Policy {
    pub fn at_border(rng: &mut Rng) -> Self {
        let mut policy = Self::new(rng);
        let values = policy.order.concat();
        let grants = policy.grants.iter_mut().map(|grant| (&mut grant.when, &mut grant.entitled));
        for (when, entitled) in grants.chain(policy.marks.iter_mut().map(|mark| (&mut mark.when, &mut mark.entitled))) {
            // Few requests meet both the old conditions and the new.
            if rng.bool() {
                *when = Default::default();
            }
            when[IN_GROUPS] = (rng.u8(..4) == 0).then(|| several(rng, &[0, 1, 1, 1, 2], |rng| pick(rng, &GROUPS).0));
            *entitled = rng.u8(..3) == 0;
        }
        for grant in &mut policy.grants {
            let (calls, per_minute) = pick(rng, &[(2, 0), (0, 10), (3, 7)]);
            grant.quota = rng.bool().then_some(Quota { calls, per_minute });
        }
        policy.egress = several(rng, &[0, 1, 1, 2, 3], |rng| Table::new(rng, &values));
        for scope in values.iter().flat_map(|value| [value, namespace(value)]).chain(["none"]) {
            for name in ["dscp", "colour"] {
                if rng.u8(..4) == 0 && !policy.attributes.iter().any(|it| (it.scope, it.name) == (scope, name)) {
                    policy.attributes.push(Attribute { scope, name, number: rng.u32(..64) });
                }
            }
        }
        policy
    }
}

impl Request {
    pub fn at_border(rng: &mut Rng, policy: &Policy) -> Self {
        let mut request = Self::new(rng);
        let wanted = several(rng, &[1, 1, 2, 2], |rng| pick(rng, &policy.order.concat()));
        if rng.u8(..3) == 0 {
            request.lines = vec![Ok(wanted.clone())];
        }
        if rng.u8(..4) == 0 {
            request.lines.truncate(rng.usize(..2));
            request.lines.push(Ok(vec![pick(rng, &["q735.1", "Q735.3", "q735.4"])]));
        }
        if rng.u8(..5) == 0 {
            (request.has_to_tag, request.dialog_value) = (true, Some(wanted[0]));
        }
        let all = REQUESTS_COUNTED | CALLS_COUNTED | EGRESS;
        let lacking = pick(rng, &[0, 0, 0, 0, REQUESTS_COUNTED, CALLS_COUNTED, EGRESS, all]);
        request.facts = Facts {
            groups: several(rng, &[0, 0, 1, 2], |rng| pick(rng, &GROUP_FACTS)),
            entitled: several(rng, &[0, 0, 1, 1, 1, 2], |rng| pick(rng, &LEVELS).0),
            over_quota: policy.grants.iter().filter(|_| rng.u8(..4) == 0).map(|grant| grant.name.clone()).collect(),
            from: Peer::new(rng, &HOPS),
            to: Peer::new(rng, &[&HOPS[..], &[NO_ADDRESS; 2]].concat()),
            hints: (all - lacking) | pick(rng, &[0, EXPLAIN]),
        };
        request
    }
}

impl Quota {
    pub fn text(self) -> String {
        let limits = [("calls", self.calls), ("per-minute", self.per_minute)];
        limits.iter().filter(|(_, most)| *most > 0).map(|(key, most)| format!("quota.{key} = {most}\n")).collect()
    }
}

impl Table {
    pub fn new(rng: &mut Rng, values: &[&str]) -> Self {
        let translate = if rng.u8(..3) == 0 { &[] } else { pick(rng, &TRANSLATIONS) };
        Self {
            peers: several(rng, &[0, 1, 1], |rng| pick(rng, &LABELS)),
            next_hops: several(rng, &[0, 1], |rng| pick(rng, &SOURCES).0),
            keeps: rng.u8(..3) == 0,
            namespaces: several(rng, &[0, 1, 2], |rng| pick(rng, &["dsn", "ets", "wps", "q735"])),
            translate: translate.iter().copied().filter(|(ours, _)| values.contains(ours)).collect(),
        }
    }

    pub fn meets_anyone(&self) -> bool {
        self.peers.is_empty() && self.next_hops.is_empty()
    }

    pub fn text(&self) -> String {
        let mut text =
            format!("[[egress]]\nname = 'table'\n{}", if self.meets_anyone() { "anyone = true\n" } else { "" });
        for (key, list) in [("peers", &self.peers), ("next-hops", &self.next_hops)] {
            text.extend((!list.is_empty()).then(|| format!("{key} = {list:?}\n")));
        }
        text.extend(self.translate.iter().map(|(ours, theirs)| format!("translate.{ours:?} = {theirs:?}\n")));
        text + &format!("{} = {:?}\n", if self.keeps { "keep" } else { "remove" }, self.namespaces)
    }
}

impl Attribute {
    pub fn text(all: &[Self]) -> String {
        let lines = all.iter().map(|Self { scope, name, number }| format!("{scope:?}.{name} = {number}\n"));
        format!("[attributes]\n{}", String::from_iter(lines))
    }
}

impl Peer {
    fn new(rng: &mut Rng, hops: &[&'static str]) -> Self {
        let label = rng.bool().then(|| pick(rng, &["isdn", "isdn", "carrier", "carrier", "misspelt"]));
        Self { label, hop: (rng.u8(..3) == 0).then(|| pick(rng, hops)) }
    }
}

impl Facts {
    pub fn list(&self) -> Vec<Fact> {
        let Self { from, to, .. } = self;
        let peers = [("from-peer", from.label), ("from-hop", from.hop), ("peer", to.label), ("next-hop", to.hop)];
        (peers.into_iter().filter_map(|(name, text)| Some(Fact::new(name, text?))))
            .chain(self.groups.iter().map(|text| Fact::new("group", *text)))
            .chain(self.entitled.iter().map(|text| Fact::new("entitled", *text)))
            .chain(self.over_quota.iter().map(|name| Fact::new("over-quota", name.as_str())))
            .collect()
    }
}
