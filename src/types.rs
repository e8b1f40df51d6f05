//! The contract's data in Rust. `wit/rph.wit` documents every field.

#![allow(missing_docs, reason = "fields are documented once, in the WIT")]

use std::fmt;
use std::net::IpAddr;

use serde::Serialize;

/// One priority value, in lower case.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RValue {
    pub namespace: String,
    pub priority: String,
}

impl fmt::Display for RValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.namespace, self.priority)
    }
}

/// The two header fields of §3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Header {
    ResourcePriority,
    AcceptResourcePriority,
}

impl Header {
    /// The name as the RFC writes it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::ResourcePriority => "Resource-Priority",
            Self::AcceptResourcePriority => "Accept-Resource-Priority",
        }
    }
}

/// How much a diagnostic matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

/// Something wrong with a policy or a message, and where.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Diagnostic {
    pub severity: Severity,
    pub code: String,
    pub message: String,
    pub help: Option<String>,
    pub basis: Option<String>,
    pub start: u32,
    pub end: u32,
    pub line: u32,
    pub column: u32,
}

/// A header field, a setting or a detail. In JSON it is `[name, value]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pair {
    pub name: String,
    pub value: String,
}

impl Pair {
    /// Pairs a name with its text.
    pub fn new(name: &str, value: impl Into<String>) -> Self {
        Self { name: name.to_owned(), value: value.into() }
    }
}

impl Serialize for Pair {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (&self.name, &self.value).serialize(serializer)
    }
}

/// A namespace and its scale.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Namespace {
    pub name: String,
    pub highest_first: Vec<String>,
    pub algorithm: String,
    pub reference: Option<String>,
}

/// A value's place in a total ordering.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Ranked {
    pub value: String,
    pub rank: u32,
}

/// Something else that the host knows about a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fact {
    pub name: String,
    pub value: Vec<u8>,
}

impl Fact {
    /// The fact that the token with this number is valid, and that its certificate has this service provider code.
    pub fn signer(token: u32, code: &str) -> Self {
        Self::new(Self::SIGNER, format!("{token} {code}"))
    }

    /// A further authenticated name of the caller.
    pub const USER: &str = "user";
    /// The values recorded for the request's dialog or transaction.
    pub const DIALOG_VALUES: &str = "dialog-values";

    /// The groups that the caller belongs to, with commas between them.
    pub const GROUP: &str = "group";
    /// The highest values that the caller's subscription allows, written as in the header.
    pub const ENTITLED: &str = "entitled";
    /// The name of a grant whose quota the caller has used up.
    pub const OVER_QUOTA: &str = "over-quota";
    /// The label of the peer that the message goes to.
    pub const PEER: &str = "peer";
    /// An address of that peer. Anything but an address says that the host does not know it.
    pub const NEXT_HOP: &str = "next-hop";
    /// The label of the peer that the message comes from.
    pub const FROM_PEER: &str = "from-peer";
    /// A further address of that peer, beside the request's source.
    pub const FROM_HOP: &str = "from-hop";
    /// The present time, in seconds since 1970.
    pub const TIME: &str = "time";
    /// A token's number, and a provider code of the trusted certificate with which its signature is right.
    pub const SIGNER: &str = "signer";
    /// A token's number, the reason code of what the host has found wrong with it, and the cause in words.
    pub const TOKEN_FAULT: &str = "token-fault";
    /// Every name that a decision reads.
    const NAMES: &[&str] = &[
        Self::GROUP,
        Self::ENTITLED,
        Self::USER,
        Self::DIALOG_VALUES,
        Self::OVER_QUOTA,
        Self::PEER,
        Self::NEXT_HOP,
        Self::FROM_PEER,
        Self::FROM_HOP,
        Self::TIME,
        Self::SIGNER,
        Self::TOKEN_FAULT,
    ];

    /// Names a piece of knowledge.
    pub fn new(name: &str, value: impl Into<Vec<u8>>) -> Self {
        Self { name: name.to_owned(), value: value.into() }
    }

    /// The fact `time`.
    pub fn time(seconds: u64) -> Self {
        Self::new(Self::TIME, seconds.to_string())
    }

    /// A sentence for whoever has typed it, if no decision reads a fact of its name.
    pub fn complaint(&self) -> Option<String> {
        let help =
            || crate::text::suggest(&self.name, Self::NAMES).unwrap_or_else(|| "try `group` or `entitled`".into());
        let is_read = Self::NAMES.contains(&&*self.name);
        (!is_read).then(|| format!("no rule reads the fact `{}`; {}", crate::text::brief(&self.name), help()))
    }
}

/// A message and what the host knows about it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Request<'a> {
    pub message: &'a [u8],
    pub source: Option<IpAddr>,
    pub user: Option<&'a [u8]>,
    pub hints: u32,
    pub facts: &'a [Fact],
}

impl<'a> Request<'a> {
    /// Hint: a reply would go over UDP.
    pub const DATAGRAM: u32 = 1;
    /// Hint: the host cannot challenge.
    pub const NO_CHALLENGE: u32 = 2;
    /// Hint: add the details `claimed`, `identity`, `grant` and `mark`.
    pub const TRACE: u32 = 4;
    /// Hint: add the details of [`Self::TRACE`] and `explanation`.
    pub const EXPLAIN: u32 = 8;
    /// Hint: the host counts requests against quotas. Without it, a grant with a quota gives nothing.
    pub const COUNTS_REQUESTS: u32 = 16;
    /// Hint: the host also counts calls until they end. Without it, a grant that limits calls gives nothing.
    pub const COUNTS_CALLS: u32 = 32;
    /// Hint: the host applies `[[egress]]` tables as each message leaves. Without it, a request that
    /// names no peer keeps only what every table leaves alone.
    pub const APPLIES_EGRESS: u32 = 64;
    /// Hint: the host checks the signatures of tokens, and gives the facts `time`, `signer` and `token-fault`.
    pub const VERIFIES_TOKENS: u32 = 128;
    /// Not a hint for a decision, but a need of a policy: the host measures its workers' [`Backlog`].
    pub const MEASURES_BACKLOG: u32 = 256;
    /// The hints of a host that enforces every rule, and of a tool that says what such a host would do.
    pub const ENFORCES_ALL: u32 =
        Self::COUNTS_REQUESTS | Self::COUNTS_CALLS | Self::APPLIES_EGRESS | Self::VERIFIES_TOKENS;

    /// A message about which nothing else is known.
    pub fn new(message: &'a [u8]) -> Self {
        Self { message, ..Self::default() }
    }

    /// The text of its first fact `dialog-values`; empty if it has none.
    pub fn dialog_values(&self) -> std::borrow::Cow<'a, str> {
        String::from_utf8_lossy(self.facts_named(Fact::DIALOG_VALUES).next().unwrap_or_default())
    }

    pub(crate) fn hinted(&self, any_of: u32) -> bool {
        self.hints & any_of != 0
    }

    pub(crate) fn facts_named(&self, name: &'static str) -> impl Iterator<Item = &'a [u8]> {
        self.facts.iter().filter(move |fact| fact.name == name).map(|fact| fact.value.as_slice())
    }
}

/// What the host must do with a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    Forward,
    Reject,
    Challenge,
}

impl Action {
    /// The word for it in JSON, logs and scripts.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Forward => "forward",
            Self::Reject => "reject",
            Self::Challenge => "challenge",
        }
    }
}

/// A response for the host to send.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Reply {
    pub status: u16,
    pub phrase: String,
    pub headers: Vec<Pair>,
}

impl Reply {
    /// A response with no extra header field.
    pub fn new(status: u16, phrase: &str) -> Self {
        Self { status, phrase: phrase.to_owned(), headers: Vec::new() }
    }

    pub(crate) fn with(mut self, name: &str, value: impl Into<String>) -> Self {
        self.headers.push(Pair::new(name, value));
        self
    }

    /// The extra header fields as they go on the wire.
    pub fn header_lines(&self) -> String {
        self.headers.iter().flat_map(|header| [&header.name, ": ", &header.value, "\r\n"]).collect()
    }
}

/// Replaces the bytes from `start` up to `end` with `text`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Edit {
    pub start: u32,
    pub end: u32,
    pub text: String,
}

/// The answer for one message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decision {
    pub action: Action,
    pub reason: String,
    pub selected: Option<String>,
    pub rank: u32,
    pub values: String,
    pub edits: Vec<Edit>,
    pub reply: Option<Reply>,
    pub details: Vec<Pair>,
}

impl Decision {
    /// Forwards a message unchanged and without priority.
    pub fn ordinary(reason: &str) -> Self {
        Self {
            action: Action::Forward,
            reason: reason.to_owned(),
            selected: None,
            rank: 0,
            values: String::new(),
            edits: Vec::new(),
            reply: None,
            details: Vec::new(),
        }
    }

    /// Refuses a request with a reply.
    pub fn refusal(reason: &str, reply: Reply) -> Self {
        Self { action: Action::Reject, reply: Some(reply), ..Self::ordinary(reason) }
    }

    /// The values that leave, one by one.
    pub fn value_list(&self) -> impl Iterator<Item = &str> {
        self.values.split(", ").filter(|value| !value.is_empty())
    }

    /// The names and texts of the call's attributes, if [`Request::EXPLAIN`] has asked for them.
    pub fn attributes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.details_named("attribute").filter_map(|attribute| attribute.split_once('='))
    }

    /// The provider codes of the tokens that a rule has believed.
    pub fn signers(&self) -> Vec<&str> {
        let mut codes = Vec::from_iter(self.details_named("signer").filter_map(|it| Some(it.split_once(' ')?.1)));
        codes.dedup();
        codes
    }

    /// Whether a rule has believed the token with this number.
    pub fn has_believed(&self, token: u32) -> bool {
        self.details_named("signer").any(|it| it.split(' ').next().and_then(|it| it.parse().ok()) == Some(token))
    }

    /// The details of one name.
    pub fn details_named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.details.iter().filter(move |pair| pair.name == name).map(|pair| pair.value.as_str())
    }
}

/// A decision's attributes as a JSON object, in which a whole number is one.
struct Attributes<'a>(&'a Decision);

impl Serialize for Attributes<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeMap;
        let mut json = serializer.serialize_map(None)?;
        for (name, text) in self.0.attributes() {
            match text.parse::<i64>().ok().filter(|number| number.to_string() == text) {
                Some(number) => json.serialize_entry(name, &number)?,
                None => json.serialize_entry(name, text)?,
            }
        }
        json.end()
    }
}

/// The JSON of `rph decide --json`.
impl Serialize for Decision {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeStruct;
        let (reply, list) = (self.reply.as_ref(), |name| Vec::from_iter(self.details_named(name)));
        let mut json = serializer.serialize_struct("Decision", 16)?;
        json.serialize_field("action", &self.action)?;
        json.serialize_field("status", &reply.map(|reply| reply.status))?;
        json.serialize_field("reason", &self.reason)?;
        json.serialize_field("selected", &self.selected)?;
        json.serialize_field("rank", &self.rank)?;
        json.serialize_field("values", &Vec::from_iter(self.value_list()))?;
        json.serialize_field("headers", reply.map_or(&[][..], |reply| &reply.headers))?;
        json.serialize_field("edits", &self.edits)?;
        json.serialize_field("identity", &list("identity"))?;
        json.serialize_field("grants", &list("grant"))?;
        json.serialize_field("marks", &list("mark"))?;
        json.serialize_field("egress", &self.details_named("egress").next())?;
        json.serialize_field("attributes", &Attributes(self))?;
        json.serialize_field("signers", &self.signers())?;
        json.serialize_field("response_headers", &list("response-header"))?;
        json.serialize_field("explanation", &list("explanation"))?;
        json.end()
    }
}

/// A token whose signature the host should check.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Token {
    pub number: u32,
    pub url: String,
    pub signed: String,
    pub signature: Vec<u8>,
    pub expires: u64,
    pub may_wait: bool,
}

impl Token {
    /// The fact that it is valid, and that its certificate has this service provider code.
    pub fn signer(&self, code: &str) -> Fact {
        Fact::signer(self.number, code)
    }

    /// The fact that it has failed, with a reason code and a cause.
    pub fn fault(&self, code: &str, cause: &str) -> Fact {
        Fact::new(Fact::TOKEN_FAULT, format!("{} {code} {cause}", self.number))
    }
}

/// What a signer says about the token that it wants.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Signing {
    pub url: String,
    pub values: Option<String>,
    pub is_callback: bool,
}

/// Whether a caller may use one value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Authorization {
    pub action: Action,
    pub reason: String,
    pub highest_granted: Option<String>,
    pub details: Vec<Pair>,
}

/// A call that holds units of a pool or waits for them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
// wit-bindgen takes a list of plain numbers as it lies in memory.
#[repr(C)]
pub struct Call {
    pub id: u64,
    pub units: u32,
    pub since: u64,
}

/// All calls of one class in a pool.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Group {
    pub class: String,
    pub held: u64,
    pub newest_active: Vec<Call>,
    pub waiting: u32,
    pub first_waiter: Option<Call>,
    pub last_waiter: Option<Call>,
}

/// What a server last knew of a shared pool, for when it can see only its own calls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Share {
    pub held: u64,
    pub held_elsewhere: u64,
    pub servers: u32,
}

/// The calls of a shared pool, as one server sees them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SharedCalls {
    pub groups: Vec<Group>,
    pub stranded: Vec<Group>,
    pub share: Option<Share>,
}

/// A pool of a policy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pool {
    pub name: String,
    pub capacity: u32,
}

/// What becomes of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Start,
    Wait,
    Refuse,
    Preempt,
}

/// A change for the host to make to its ledger and on the wire.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    pub id: u64,
    pub fate: Fate,
    pub reason: String,
    pub reply: Option<Reply>,
    pub repeat_after: Option<u64>,
}

/// The answer for a call that asks for units.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Admission {
    pub class: String,
    pub steps: Vec<Step>,
}

/// What is next for the calls that wait.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Progress {
    pub step: Option<Step>,
    pub wake_at: Option<u64>,
}

/// The answer of the overload control.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shedding {
    pub meter: u64,
    pub reply: Option<Reply>,
}

/// A request's rank as far as it is proven, and at most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Standing {
    pub rank: u32,
    pub possible_rank: u32,
}

/// How far behind its work a worker was when it took a request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Backlog {
    pub waited: u64,
    pub rested: u64,
    pub fullness: u32,
}

/// A request that asks an overloaded worker for its time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Arrival {
    pub standing: Standing,
    pub is_continuing: bool,
    pub last_took: u64,
    pub backlog: Backlog,
}

/// The answer of the overload control that finds its own rate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Regulation {
    pub meter: Vec<u32>,
    pub reply: Option<Reply>,
}
