//! Gathers what the component needs to shed a request, before a script has run or after its decision.

use std::mem::{replace, take};
use std::sync::atomic::Ordering::Relaxed;

use rph_core::message::{Head, is_exempt, write_reply_to};
use rph_core::{Arrival, Backlog, Decision, Engine, Fact, Header, Regulation, Reply, Request, Standing};
use rph_harness::Fault;

use crate::decide::check_reply;
use crate::skip::first_word;
use crate::{Enforcer, Host, RefusalTags, now};

/// One worker's load.
#[derive(Default)]
pub(crate) struct Load {
    /// Whether the host measures it.
    is_measured: bool,
    meter: Vec<u32>,
    /// That of the request in hand.
    backlog: Option<Backlog>,
    /// Rest that the component has not yet heard of.
    rested: u64,
    /// How the request in hand has been let through.
    passed: Option<Arrival>,
    /// When that was, and then how long it took.
    passed_at: u64,
    last_took: u64,
    /// That of the policy whose ranks the meter holds.
    generation: u64,
    tags: RefusalTags,
}

impl Load {
    pub(crate) fn sibling(&self) -> Self {
        Self { is_measured: self.is_measured, tags: self.tags.clone(), ..Self::default() }
    }
}

impl Enforcer {
    /// Says how far behind this worker was when it took the request that it now works on; None says that it has no
    /// such request in hand. A host that never calls this cannot [shed by load](Request::MEASURES_BACKLOG).
    pub fn note_backlog(&mut self, backlog: Option<Backlog>) {
        let load = &mut self.load;
        if load.passed.is_some() {
            load.last_took = now() - load.passed_at;
        }
        load.rested = load.rested.saturating_add(backlog.map_or(0, |it| it.rested));
        (load.is_measured, load.backlog, load.passed) = (true, backlog, None);
    }

    /// The refusal for a request that would be shed whoever its caller turns out to be. Any other request still needs
    /// [`Self::enforce`]. If the component fails, nothing is shed.
    pub fn shed_early(&mut self, host: &dyn Host, request: &Request) -> Option<Decision> {
        self.refresh(host);
        // In a dry run the request goes on to its decision, and is counted there.
        let sheds = self.settings.sheds && !self.settings.dry_run;
        if !sheds || self.load.passed.is_some() || is_exempt(first_word(request.message)) {
            return None;
        }
        let reply = self.early_reply(request).inspect_err(|fault| self.report(host, fault)).ok()??;
        let refusal = Decision::refusal("shed", reply);
        self.record(host, request, &refusal);
        Some(refusal)
    }

    /// Sheds a new call by load before the host has parsed its datagram, which came from `port`. It gives the 503 to
    /// send back there, or no bytes for the ACK of such a 503. With None, the host handles the datagram as usual.
    pub fn shed_datagram(&mut self, host: &dyn Host, request: &Request, port: u16) -> Option<Vec<u8>> {
        if request.message.starts_with(b"ACK ") {
            return self.load.tags.is_own(&Head::new(request.message)).then(Vec::new);
        }
        // Without the host's transactions, only the table of served calls tells a retransmission, and a rate fills none.
        if !request.message.starts_with(b"INVITE ") || self.load.backlog.is_none() || !self.sheds_by_load() {
            return None;
        }
        let (head, source) = (Head::new(request.message), (request.source?, port).into());
        if !head.expects_responses_at(port) || self.shared.served_calls.is_continued_by(&head) {
            return None;
        }
        let reply = self.shed_early(host, request)?.reply?;
        Some(write_reply_to(source, &head, &reply, &self.load.tags.tag_for(&head)))
    }

    fn early_reply(&mut self, request: &Request) -> Result<Option<Reply>, Fault> {
        let Some(standing) = self.instance.standing(request)? else { return Ok(None) };
        if self.holds_rate() {
            // This only looks. The request counts against the rate once it is decided on.
            let meter = self.shared.overload_meter.load(Relaxed);
            let shedding = self.instance.shed(first_word(request.message), standing.possible_rank, meter, now())?;
            if shedding.reply.is_some() {
                return checked(shedding.reply);
            }
        }
        self.regulate(request.message, standing)
    }

    /// Turns a forwarding decision into a refusal if the request is shed.
    pub(crate) fn shed(&mut self, request: &Request, decision: &mut Decision) -> Result<(), Fault> {
        let rank = decision.rank.max(self.rank_of_dialog(request)?);
        let has_passed = self.load.passed.is_some_and(|it| rank >= it.standing.possible_rank);
        let mut reply = None;
        if !has_passed && !is_exempt(first_word(request.message)) {
            reply = self.regulate(request.message, Standing { rank, possible_rank: rank })?;
        }
        if reply.is_none() && self.holds_rate() {
            reply = self.count_against_rate(first_word(request.message), rank)?;
        }
        if let Some(reply) = reply {
            *decision = Decision { details: take(&mut decision.details), ..Decision::refusal("shed", reply) };
        }
        Ok(())
    }

    fn sheds_by_load(&self) -> bool {
        self.settings.needs & Request::MEASURES_BACKLOG != 0 && self.load.is_measured
    }

    /// Where the load is not measured, a policy without a rate fails closed.
    fn holds_rate(&self) -> bool {
        self.settings.has_overload_rate || !self.sheds_by_load()
    }

    fn regulate(&mut self, message: &[u8], standing: Standing) -> Result<Option<Reply>, Fault> {
        let Some(backlog) = self.load.backlog.filter(|_| self.sheds_by_load()) else { return Ok(None) };
        let (head, load) = (Head::new(message), &mut self.load);
        if replace(&mut load.generation, self.generation) != self.generation {
            load.meter.clear();
        }
        let served = &self.shared.served_calls;
        let is_continuing = load.passed.map_or_else(|| served.is_continued_by(&head), |it| it.is_continuing);
        let (backlog, time) = (Backlog { rested: take(&mut load.rested), ..backlog }, now());
        let last_took = if load.passed.is_some() { time - load.passed_at } else { take(&mut load.last_took) };
        let arrival = Arrival { standing, is_continuing, last_took, backlog };
        let Regulation { meter, reply } = self.instance.regulate(first_word(message), arrival, &load.meter, time)?;
        load.meter = meter;
        if reply.is_none() {
            served.note(&head);
            (load.passed, load.passed_at) = (Some(arrival), time);
        }
        checked(reply)
    }

    fn count_against_rate(&mut self, method: &[u8], rank: u32) -> Result<Option<Reply>, Fault> {
        let meter = &self.shared.overload_meter;
        loop {
            // The clock is read second, so that the meter is never from the future.
            let before = meter.load(Relaxed);
            let shedding = self.instance.shed(method, rank, before, now())?;
            // A lost race means that another worker got on, so the server as a whole never stalls.
            if shedding.meter == before || meter.compare_exchange(before, shedding.meter, Relaxed, Relaxed).is_ok() {
                return checked(shedding.reply);
            }
        }
    }

    /// A phone whose call was marked has no value to repeat, and still needs its PRACK and UPDATE.
    fn rank_of_dialog(&mut self, request: &Request) -> Result<u32, Fault> {
        let Some(recorded) = request.facts.iter().find(|fact| fact.name == Fact::DIALOG_VALUES) else { return Ok(0) };
        let values = self.instance.parse(Header::AcceptResourcePriority, &recorded.value)?.unwrap_or_default();
        Ok(self.instance.select_highest(&values)?.map_or(0, |highest| highest.rank))
    }
}

fn checked(reply: Option<Reply>) -> Result<Option<Reply>, Fault> {
    reply.iter().try_for_each(check_reply).map(|()| reply)
}
