//! Decides on a trace's messages as a server would that keeps dialogs and transactions.

use std::net::SocketAddr;

use rph_core::{Action, Decision, Engine, Fact, Request};
use rph_reader::{Kind, Message};

use crate::Assumptions;
use crate::fields::{Fields, hash};
use crate::recent::Recent;

/// The servers and the callees that are kept for one dialog.
const MOST_OF_A_DIALOG: usize = 8;
/// Cut short, a list would make a sound message look raised, so a longer one is not kept.
pub(crate) const LONGEST_VALUES: usize = 256;

/// What one policy has decided on the earlier messages of a trace.
#[derive(Debug, Default)]
pub struct Dialogs {
    facts: Vec<Fact>,
    told: Vec<Fact>,
    /// By Call-ID and the caller's tag. Only those whose INVITE claimed or got a value are kept.
    dialogs: Recent<Dialog>,
    /// The values that each request would have left with.
    requests: Recent<Box<str>>,
}

#[derive(Debug)]
struct Dialog {
    cseq: u32,
    caller: Option<SocketAddr>,
    /// That of the first INVITE's top Via.
    branch: Option<u64>,
    /// A capture may show the INVITE at several servers. Each has the values that it would have let through.
    servers: Vec<(Option<SocketAddr>, Box<str>)>,
    /// The tags that responses have brought, and whether each has answered.
    callees: Vec<(u64, bool)>,
    has_bye: bool,
}

impl Dialogs {
    /// Every decision is given these facts, such as those that a server's script would look up.
    pub fn with_facts(facts: Vec<Fact>) -> Self {
        Self { facts, ..Self::default() }
    }

    /// Gives further facts, such as those about a message's tokens, in the place of any that it was told before.
    pub fn tell(&mut self, facts: Vec<Fact>) {
        self.told = facts;
    }

    /// Decides on the next message with the engine's current policy. None for a response whose request
    /// was not seen, or that has no value and gets none.
    pub fn decide<E: Engine>(
        &mut self,
        engine: &mut E,
        assumed: &Assumptions,
        message: &Message,
    ) -> Result<Option<Decision>, E::Fault> {
        self.decide_on(engine, assumed, message, &Fields::of(message.bytes))
    }

    /// The facts with which the next message would be decided on, if it is a request.
    pub fn facts_for(&self, message: &Message) -> Vec<Fact> {
        self.facts_of(message, &Fields::of(message.bytes))
    }

    pub(crate) fn decide_on<E: Engine>(
        &mut self,
        engine: &mut E,
        assumed: &Assumptions,
        message: &Message,
        fields: &Fields,
    ) -> Result<Option<Decision>, E::Fault> {
        if message.kind == Kind::Response {
            self.follow_response(message, fields);
            return self.cap(engine, assumed, message, fields);
        }
        let decision = assumed.decide_with(engine, message, &self.facts_of(message, fields))?;
        // For a named peer, a decision has that peer's values, but a server keeps its own.
        let is_for_peer = |fact: &Fact| [Fact::PEER, Fact::NEXT_HOP].contains(&&*fact.name);
        let mut own = None;
        if self.facts.iter().any(is_for_peer) {
            let facts = Vec::from_iter(self.facts_of(message, fields).into_iter().filter(|fact| !is_for_peer(fact)));
            own = assumed.decide_with(engine, message, &facts)?;
        }
        if let Some(own) = own.as_ref().or(decision.as_ref()).filter(|it| it.values.len() <= LONGEST_VALUES) {
            // The response to a forwarded request reaches its sender, which caps it by the request that it got.
            let earlier = fields.earlier_transaction().and_then(|key| self.requests.get(key).cloned());
            let cap = earlier.or_else(|| (own.action == Action::Forward).then(|| own.values.as_str().into()));
            fields.transaction().zip(cap).into_iter().for_each(|(key, cap)| self.requests.insert(key, cap));
            self.follow_request(message, fields, &own.values);
        }
        Ok(decision)
    }

    fn facts_of(&self, message: &Message, fields: &Fields) -> Vec<Fact> {
        let recorded = self.dialog_of(fields).and_then(|key| {
            let dialog = self.dialogs.get(key).filter(|dialog| !dialog.has_bye || fields.method == b"BYE")?;
            let receiver = message.destination;
            let at =
                |is_it: &dyn Fn(Option<SocketAddr>) -> bool| dialog.servers.iter().find(|(server, _)| is_it(*server));
            let same_host = |server: Option<SocketAddr>| server.map(|it| it.ip()) == receiver.map(|it| it.ip());
            at(&|server| server == receiver).or_else(|| at(&same_host)).or(dialog.servers.first())
        });
        let recorded = recorded.map(|(_, values)| Fact::new(Fact::DIALOG_VALUES, &**values));
        self.facts.iter().chain(&self.told).cloned().chain(recorded).collect()
    }

    /// Anyone can write a To tag, so a dialog is one only if a response to its INVITE has brought that tag.
    fn dialog_of(&self, fields: &Fields) -> Option<u64> {
        let tags = [fields.caller_tag(), Some(fields.to_tag()).filter(|tag| !tag.is_empty())?];
        [tags, [tags[1], tags[0]]].into_iter().find_map(|[caller, callee]| {
            let key = hash((fields.call_id, caller));
            self.dialogs.get(key)?.callees.iter().any(|(tag, _)| *tag == hash(callee)).then_some(key)
        })
    }

    fn follow_request(&mut self, message: &Message, fields: &Fields, values: &str) {
        if let Some((key, mut dialog)) = self.dialog_of(fields).and_then(|key| Some((key, self.dialogs.remove(key)?))) {
            dialog.has_bye |= fields.method == b"BYE";
            return self.dialogs.insert(key, dialog);
        }
        if fields.method != b"INVITE" || !fields.to_tag().is_empty() {
            return;
        }
        let key = hash((fields.call_id, fields.caller_tag()));
        // An INVITE that only repeats a live call's identifiers is another call, and changes nothing about this one.
        if self
            .dialogs
            .get(key)
            .is_some_and(|it| !it.has_bye && it.callees.iter().any(|(_, has_answered)| *has_answered))
        {
            return;
        }
        // A proxy that answers a challenge by itself raises the CSeq.
        let is_passed_on = |dialog: &Dialog| fields.branches().skip(1).any(|branch| Some(branch) == dialog.branch);
        let known = self.dialogs.remove(key).filter(|it| (it.cseq == fields.cseq || is_passed_on(it)) && !it.has_bye);
        let new = || Dialog {
            cseq: fields.cseq,
            caller: message.source,
            branch: fields.branches().next(),
            servers: Vec::new(),
            callees: Vec::new(),
            has_bye: false,
        };
        let Some(mut dialog) = known.or_else(|| (fields.has_priority || !values.is_empty()).then(new)) else { return };
        if dialog.servers.len() < MOST_OF_A_DIALOG
            && dialog.servers.iter().all(|(server, _)| *server != message.destination)
        {
            dialog.servers.reserve_exact(1);
            dialog.servers.push((message.destination, values.into()));
        }
        self.dialogs.insert(key, dialog);
    }

    fn follow_response(&mut self, message: &Message, fields: &Fields) {
        let key = hash((fields.call_id, fields.caller_tag()));
        let is_answer = |dialog: &Dialog| {
            dialog.cseq == fields.cseq && (message.source.is_none() || message.source != dialog.caller)
        };
        if fields.method != b"INVITE" || !self.dialogs.get(key).is_some_and(is_answer) {
            return;
        }
        let (Some(mut dialog), tag) = (self.dialogs.remove(key), hash(fields.to_tag())) else { return };
        let status = crate::status_of(message).unwrap_or_default();
        let was_answered = dialog.callees.contains(&(tag, true));
        // A refusal that reaches the caller ends the early dialogs of all forks.
        let ends_all = status >= 300 && fields.branches().next() == dialog.branch;
        dialog.callees.retain(|(other, has_answered)| *other != tag && (*has_answered || !ends_all));
        let has_room = dialog.callees.len() < MOST_OF_A_DIALOG * if status < 200 { 1 } else { 2 };
        if was_answered || (101..300).contains(&status) && has_room && !fields.to_tag().is_empty() {
            dialog.callees.reserve_exact(1);
            dialog.callees.push((tag, was_answered || status >= 200));
        }
        self.dialogs.insert(key, dialog);
    }

    fn cap<E: Engine>(
        &self,
        engine: &mut E,
        assumed: &Assumptions,
        message: &Message,
        fields: &Fields,
    ) -> Result<Option<Decision>, E::Fault> {
        let values = fields.transaction().and_then(|key| self.requests.get(key));
        let Some(values) = values.filter(|values| fields.has_priority || !values.is_empty()) else { return Ok(None) };
        // It goes the other way.
        const SIDES: [(&str, &str); 3] =
            [(Fact::PEER, Fact::FROM_PEER), (Fact::NEXT_HOP, Fact::FROM_HOP), (Fact::FROM_PEER, Fact::PEER)];
        let turned = |fact: &Fact| Some(Fact::new(SIDES.iter().find(|(name, _)| *name == fact.name)?.1, &*fact.value));
        let facts =
            &Vec::from_iter(self.facts.iter().filter_map(turned).chain([Fact::new(Fact::DIALOG_VALUES, &**values)]));
        let source = message.source.map(|source| source.ip());
        let decision = engine.relay_response(&Request { facts, source, ..assumed.request(message.bytes, None) })?;
        Ok(Some(decision).filter(|decision| decision.reason != "no-header"))
    }
}
