//! Seeded policies and requests, as plain data that can be written out as text.

use fastrand::Rng;

use crate::generate_border::{Attribute, Facts, GROUPS, Quota, Table};

/// Each entry is one rank, the highest first.
const ORDERS: [&[&[&str]]; 3] = [
    &[&["dsn.flash"], &["dsn.priority"], &["dsn.routine"], &["ets.0"], &["ets.4"]],
    &[&["ets.0", "wps.0"], &["dsn.flash"], &["wps.4", "ets.4"], &["dsn.routine"]],
    &[&["dsn.flash-override"], &["dsn.flash"], &["dsn.priority"], &["dsn.routine"]],
];
const CLAIMS: [&str; 12] = [
    "dsn.flash-override",
    "dsn.flash",
    "DSN.Priority",
    "dsn.routine",
    "dsn.bogus",
    "ets.0",
    "ets.4",
    "ets.9",
    "wps.0",
    "wps.4",
    "Other.X",
    "q735.0",
];
const MALFORMED: [&str; 6] = ["", "dsn", "dsn.flash;x", "dsn.flash,", "ets.0 wps.0", "dsn.flash.1"];
/// Each pattern with the samples below that it meets, written out so that the model matches nothing itself.
const USERS: [(&str, &[&str]); 3] =
    [("ops@a.mil", &["ops@a.mil"]), ("*@a.mil", &["ops@a.mil", "clerk@a.mil"]), ("ops", &["ops@a.mil", "ops@b.net"])];
pub const SOURCES: [(&str, &[&str]); 3] = [
    ("192.0.2.0/24", &["192.0.2.1", "192.0.2.200", "::ffff:192.0.2.1"]),
    ("192.0.2.1", &["192.0.2.1", "::ffff:192.0.2.1"]),
    ("2001:db8::/32", &["2001:db8::1"]),
];
const DESTINATIONS: [(&str, &[&str]); 6] = [
    ("sip:urn:service:sos", &["sip:urn:service:sos.fire@b.net", "sip:URN%3Aservice%3Asos@a.mil"]),
    ("sip:urn:service:sos@b.net", &["sip:urn:service:sos.fire@b.net"]),
    ("911", &["tel:9-1-1", "sip:911@b.net;user=phone"]),
    ("9*", &["tel:9-1-1", "sip:911@b.net;user=phone", "sips:9110@a.mil:5061"]),
    ("urn:service:sos", &["urn:service:sos.fire"]),
    ("*@a.mil", &["sips:9110@a.mil:5061", "sip:x@A.mil", "sip:URN%3Aservice%3Asos@a.mil"]),
];
const METHODS: [(&str, &[&str]); 2] = [("INVITE", &["INVITE"]), ("message", &["MESSAGE"])];
const CONTACTS: [(&str, &[&str]); 3] = [
    ("sos", &["<sip:x@b.net;SOS>", "sip:y@b.net, sip:x@b.net ; sos"]),
    ("reg-type", &["<sip:x@b.net;reg-type=sos>", "<sip:x@b.net>;reg-type=other"]),
    ("reg-type=sos", &["<sip:x@b.net;reg-type=sos>"]),
];
const OTHER_CONTACT: &str = "\"a;sos\" <sip:x;sos;y@b.net?h=1;sos>;note=\";sos;\"";
const KEYS: [&str; 7] = ["users", "sources", "to", "methods", "to-header", "contact-parameters", "groups"];
/// The patterns for each of `KEYS`.
pub const PATTERNS: [&[(&str, &[&str])]; 7] =
    [&USERS, &SOURCES, &DESTINATIONS, &METHODS, &DESTINATIONS, &CONTACTS, &GROUPS];
/// Where `KEYS` has `groups`, the one condition that facts meet.
pub const IN_GROUPS: usize = 6;

/// One for each of `KEYS`. None: no such condition.
pub type Conditions = [Option<Vec<&'static str>>; 7];

#[derive(Clone, Debug)]
pub struct Grant {
    pub name: String,
    pub when: Conditions,
    pub up_to: Vec<&'static str>,
    pub entitled: bool,
    pub quota: Option<Quota>,
}

#[derive(Clone, Debug)]
pub struct Mark {
    pub when: Conditions,
    pub value: &'static str,
    pub replace: bool,
    pub repair: bool,
    pub entitled: bool,
}

#[derive(Clone, Debug)]
pub struct Policy {
    pub order: &'static [&'static [&'static str]],
    pub trusted_peers: Vec<&'static str>,
    pub grants: Vec<Grant>,
    pub marks: Vec<Mark>,
    pub unauthorized: &'static str,
    pub malformed: &'static str,
    pub unknown_value: &'static str,
    pub strict: bool,
    pub egress: Vec<Table>,
    pub attributes: Vec<Attribute>,
}

#[derive(Clone, Debug)]
pub struct Request {
    pub method: &'static str,
    pub uri: &'static str,
    pub to: &'static str,
    pub contact: &'static str,
    pub has_to_tag: bool,
    pub source: &'static str,
    pub user: Option<&'static str>,
    pub asserted: Option<&'static str>,
    pub requires: bool,
    pub can_challenge: bool,
    pub dialog_value: Option<&'static str>,
    /// Sound lines as their values, malformed ones as their text.
    pub lines: Vec<Result<Vec<&'static str>, &'static str>>,
    pub facts: Facts,
}

pub fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

pub fn several<T>(rng: &mut Rng, counts: &[usize], mut make: impl FnMut(&mut Rng) -> T) -> Vec<T> {
    (0..pick(rng, counts)).map(|_| make(rng)).collect()
}

fn conditions(rng: &mut Rng) -> Conditions {
    let patterns = |rng: &mut Rng, n: usize| several(rng, &[0, 1, 1, 1, 1, 2, 2], |rng| pick(rng, PATTERNS[n]).0);
    std::array::from_fn(|n| (n != IN_GROUPS && rng.u8(..10) < 2).then(|| patterns(rng, n)))
}

impl Policy {
    /// One with none of the rules for a border.
    pub fn new(rng: &mut Rng) -> Self {
        let order = pick(rng, &ORDERS);
        let value = |rng: &mut Rng| pick(rng, &order.concat());
        let mark = |rng: &mut Rng| Mark {
            when: conditions(rng),
            value: value(rng),
            replace: rng.u8(..4) == 0,
            repair: rng.u8(..4) == 0,
            entitled: false,
        };
        let mut names = (0..).map(|number| format!("grant {number}"));
        let grant = |rng: &mut Rng| Grant {
            name: names.next().unwrap(),
            when: conditions(rng),
            up_to: several(rng, &[1, 2], value),
            entitled: false,
            quota: None,
        };
        Self {
            order,
            trusted_peers: several(rng, &[0, 1, 2], |rng| pick(rng, &SOURCES).0),
            grants: several(rng, &[0, 1, 2, 3, 6], grant),
            marks: several(rng, &[0, 0, 1, 3], mark),
            unauthorized: pick(rng, &["reject", "downgrade", "strip"]),
            malformed: pick(rng, &["reject", "strip"]),
            unknown_value: pick(rng, &["pass", "strip", "reject"]),
            strict: rng.u8(..4) == 0,
            egress: Vec::new(),
            attributes: Vec::new(),
        }
    }

    pub fn text(&self) -> String {
        let Self { order, trusted_peers, unauthorized, malformed, unknown_value, strict, .. } = self;
        let when = |conditions: &Conditions, entitled: bool| {
            let given = KEYS.iter().zip(conditions);
            let lines =
                String::from_iter(given.filter_map(|(key, list)| Some(format!("{key} = {:?}\n", list.as_ref()?))));
            let lines = lines + if entitled { "entitled = true\n" } else { "" };
            if lines.is_empty() { "anyone = true\n".into() } else { lines }
        };
        let mut text = format!(
            "version = 1\norder = {order:?}\ntrusted-peers = {trusted_peers:?}\ncompatibility.strict = {strict}\n[on]\n\
             unauthorized = {unauthorized:?}\nmalformed = {malformed:?}\nunknown-value = {unknown_value:?}\n"
        );
        for Grant { name, when: conditions, up_to, entitled, quota } in &self.grants {
            text += &format!("[[grant]]\nname = {name:?}\n{}up-to = {up_to:?}\n", when(conditions, *entitled));
            text.extend(quota.map(Quota::text));
        }
        for Mark { when: conditions, value, replace, repair, entitled } in &self.marks {
            let conditions = when(conditions, *entitled);
            text += &format!("[[mark]]\n{conditions}value = {value:?}\nreplace = {replace}\nrepair = {repair}\n");
        }
        text.extend(self.egress.iter().map(Table::text));
        text + &Attribute::text(&self.attributes)
    }
}

impl Request {
    pub fn new(rng: &mut Rng) -> Self {
        let caller = |rng: &mut Rng| {
            (rng.u8(..3) == 0).then(|| pick(rng, &["ops@a.mil", "clerk@a.mil", "ops@b.net", "x@b.net"]))
        };
        let line = |rng: &mut Rng| match rng.u8(..12) {
            0 => Err(pick(rng, &MALFORMED)),
            _ => Ok(several(rng, &[1, 1, 2], |rng| pick(rng, &CLAIMS))),
        };
        let uris = [
            "tel:9-1-1",
            "sip:911@b.net;user=phone",
            "sips:9110@a.mil:5061",
            "urn:service:sos.fire",
            "sip:x@A.mil",
            "sip:x@b.net",
            "sip:urn:service:sos.fire@b.net",
            "sip:URN%3Aservice%3Asos@a.mil",
        ];
        let contacts = [CONTACTS[0].1, CONTACTS[1].1, &[OTHER_CONTACT]].concat();
        Self {
            method: pick(rng, &["INVITE", "INVITE", "INVITE", "INVITE", "MESSAGE", "UPDATE", "ACK", "BYE", "CANCEL"]),
            uri: pick(rng, &uris),
            to: pick(rng, &uris),
            contact: pick(rng, &contacts),
            has_to_tag: rng.u8(..5) == 0,
            source: pick(rng, &["192.0.2.1", "192.0.2.200", "::ffff:192.0.2.1", "2001:db8::1", "203.0.113.9"]),
            user: caller(rng),
            asserted: caller(rng),
            requires: rng.u8(..4) == 0,
            can_challenge: rng.u8(..5) > 0,
            dialog_value: (rng.u8(..8) == 0).then(|| pick(rng, &["dsn.flash", "ets.0"])),
            lines: several(rng, &[0, 1, 1, 1, 1, 2], line),
            facts: Facts::default(),
        }
    }

    /// The message, and the same without its priority lines.
    pub fn text(&self, rng: &mut Rng) -> (String, String) {
        let tag = if self.has_to_tag { ";tag=1" } else { "" };
        let mut lines = vec![
            format!("{}: \"a;tag=2\" <{};tag=3>{tag}", pick(rng, &["To", "t"]), self.to),
            format!("{}: {}", pick(rng, &["Contact", "m"]), self.contact),
            "From: <sip:ops@a.mil>;tag=4".into(),
            format!("Subject: {}\r\n Resource-Priority: dsn.flash", "x".repeat(rng.usize(..130))),
        ];
        lines.extend(self.asserted.map(|name| format!("P-Asserted-Identity: <sip:{name}>")));
        lines.extend(
            self.requires
                .then(|| pick(rng, &["Require: timer,resource-priority", "Proxy-Require: Resource-Priority"]).into()),
        );
        let whole = |lines: &[String]| {
            format!(
                "{} {} SIP/2.0\r\n{}\r\n\r\nResource-Priority: ets.0\r\n",
                self.method,
                self.uri,
                lines.join("\r\n")
            )
        };
        let (others, mut at) = (whole(&lines), 0);
        for line in &self.lines {
            let value = line
                .as_ref()
                .map_or_else(|text| text.to_string(), |values| values.join(pick(rng, &[",", " , ", ",\r\n\t"])));
            at = rng.usize(at..=lines.len());
            lines.insert(at, format!("{}{value}", pick(rng, &["Resource-Priority: ", "RESOURCE-priority\t:"])));
            at += 1;
        }
        (whole(&lines), others)
    }
}
