//! Counts requests against the quotas of grants. The component says which count, and for whom.

mod table;

use std::time::Instant;

use rph_core::message::Head;
use rph_core::{Action, Decision, Engine, Fact, Pair, Request};
use rph_harness::Fault;
pub(crate) use table::{Account, Count, Table, Taken, Tally, WINDOW};
use table::{Claim, Refusal};

use crate::counters::Event;
use crate::digest::digest;
use crate::{Enforcer, Error, Host, now};

const TICKET: &str = "quota-ticket";
/// Each used-up grant costs one more evaluation. Beyond so many, the caller gets no grant that has a quota.
const MOST_USED_UP_GRANTS: usize = 8;
/// Microseconds for which a request may come again without counting again. A host that follows calls has
/// transactions, which absorb the later retransmissions; without them, those last for 32 s (RFC 3261 §17.1).
const REPEATS_WITH_TRANSACTIONS: u64 = 4_000_000;
const REPEATS_WITHOUT: u64 = 32_000_000;

/// If a call counts against a quota until it ends, what to give to [`Enforcer::release_quota`] then.
pub fn quota_ticket(decision: &Decision) -> Option<u64> {
    decision.details_named(TICKET).next()?.parse().ok()
}

impl Enforcer {
    /// Says that the call of a [`quota_ticket`] has ended, or was never made. It does no harm to say so twice.
    pub fn release_quota(&mut self, ticket: u64) {
        self.shared.quotas.with(|table| table.release(ticket));
        self.seat.announce_tallies();
    }

    /// Says that the call of a [`quota_ticket`] is answered. From now on, an INVITE with its identifiers is another call.
    pub fn quota_answered(&mut self, ticket: u64) {
        self.shared.quotas.with(|table| table.close(ticket));
    }

    /// Asks again for as long as the decision rests on a grant whose quota is used up. `charges` gets
    /// what the last decision is counted as.
    pub(crate) fn keep_within_quotas(
        &mut self,
        host: &dyn Host,
        request: &Request,
        mut decision: Decision,
        charges: &mut Vec<Taken>,
    ) -> Result<Decision, Fault> {
        let (began, mut used_up) = (Instant::now(), Vec::new());
        while let Err(grant) = self.charge(host, request, &decision, began, charges) {
            self.refund(&std::mem::take(charges));
            if used_up.is_empty() {
                host.count(Event::OverQuota as usize);
            }
            used_up.push(Fact::new(Fact::OVER_QUOTA, grant));
            let facts = &[request.facts, &used_up].concat();
            if used_up.len() > MOST_USED_UP_GRANTS {
                return self.instance.evaluate(&Request {
                    hints: request.hints & !Request::COUNTS_REQUESTS,
                    facts,
                    ..*request
                });
            }
            decision = self.instance.evaluate(&Request { facts, ..*request })?;
        }
        Ok(decision)
    }

    /// A request that is shed after all, or that loses its priority to a failure, has used nothing.
    pub(crate) fn settle_charges(&self, charges: &[Taken], decision: &mut Decision) {
        if decision.action != Action::Forward || decision.reason == "failure" {
            return self.refund(charges);
        }
        let ticket = charges.iter().rev().find_map(|taken| taken.ticket);
        decision.details.extend(ticket.map(|ticket| Pair::new(TICKET, ticket.to_string())));
    }

    /// The error is the name of a grant that has no room.
    fn charge(
        &self,
        host: &dyn Host,
        request: &Request,
        decision: &Decision,
        began: Instant,
        charges: &mut Vec<Taken>,
    ) -> Result<(), String> {
        let account = decision.details_named("account").next().unwrap_or_default();
        for quota in decision.details_named("quota") {
            let mut words = quota.splitn(3, ' ');
            let (calls, requests, grant) = (words.next(), words.next(), words.next().unwrap_or_default());
            let [calls, requests] = [calls, requests].map(|number| number.and_then(|it| it.parse().ok()));
            let limit = calls.zip(requests).map(|(calls, requests)| Count { calls, requests }).ok_or(grant)?;
            let claim = claim(request, grant, account, limit);
            let ticket = charges.iter().rev().find_map(|taken| taken.ticket);
            let is_shared = self.is_store_up();
            let taken = self.shared.quotas.with(|table| table.take(&claim, ticket, is_shared, now()));
            let taken = taken.map_err(|refusal| {
                if refusal == Refusal::Full {
                    self.report(host, &Error::QuotasFull(grant.to_owned()));
                }
                grant
            })?;
            charges.push(taken);
            let elsewhere = || self.shared.quotas.with(|table| table.elsewhere(&taken));
            if !limit.allows(taken.here.plus(self.seat.await_tally(host, began, elsewhere).unwrap_or_default())) {
                return Err(grant.to_owned());
            }
            self.shared.quotas.with(|table| table.confirm(&taken));
        }
        Ok(())
    }

    fn refund(&self, charges: &[Taken]) {
        self.shared.quotas.with(|table| charges.iter().for_each(|taken| table.refund(taken)));
        self.seat.announce_tallies();
    }
}

fn claim(request: &Request, grant: &str, account: &str, limit: Count) -> Claim {
    let head = Head::new(request.message);
    let first = |name| head.values(name).next().unwrap_or_default();
    let account = digest([grant.as_bytes(), account.as_bytes()]);
    let follows_calls = request.hints & Request::COUNTS_CALLS != 0;
    let (call_id, tags) = (first("Call-ID"), ["From", "To"].map(|name| head.tag(name).unwrap_or_default()));
    let is_within_call = limit.calls > 0 && !tags[1].is_empty();
    let shared = if is_within_call {
        [tags[0].min(tags[1]), tags[0].max(tags[1]), b"call"]
    } else {
        [tags[0], first("CSeq"), b""]
    };
    Claim {
        grant: digest([grant.as_bytes()]),
        request: digest([&account, call_id, shared[0], shared[1], shared[2]]),
        transaction: digest([request.message]),
        is_within_call,
        repeats_for: if follows_calls { REPEATS_WITH_TRANSACTIONS } else { REPEATS_WITHOUT },
        source: request.source,
        account,
        limit,
    }
}
