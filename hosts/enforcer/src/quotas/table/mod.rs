//! What each account has used of its quotas. Nothing is ever dropped to make room: a full table refuses.

mod keeping;

use std::hash::RandomState;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::Memory;
use crate::memory::{SharedVec, push};

/// Microseconds after which a request has surely left the count: a minute, rounded up to a whole second.
pub(crate) const WINDOW: u64 = 61 * SECOND;
const SECOND: u64 = 1_000_000;
/// A grant may add a use only while it has fewer than are free, so a flood under one leaves half to the others.
const MOST_USES: usize = 65_536;
/// A request and its ten retransmissions (RFC 3261 §17.1.2.2).
const MOST_COPIES: u8 = 11;
/// How often it may come back from other elements. A thief with a second address gains as many calls.
const MOST_RETURNS: u8 = 2;

/// Callers choose what is digested, so the hash has a secret key.
type Map<K, V> = hashbrown::HashMap<K, V, RandomState, Memory>;
type Digest = [u8; 16];
/// A grant and a caller.
pub(crate) type Account = Digest;

/// Calls in progress, and requests of the last minute.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Count {
    pub calls: u32,
    pub requests: u32,
}

/// What a server tells the others about one account. It is JSON, to which a later release may add keys.
#[derive(Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Tally {
    pub calls: u32,
    /// For how many more milliseconds each number of requests counts.
    pub requests: Vec<(u64, u32)>,
}

/// A request that asks to be counted.
pub(super) struct Claim {
    pub grant: Digest,
    pub account: Account,
    /// 0 stands for no limit.
    pub limit: Count,
    /// What its retransmissions, forks and spirals share.
    pub request: Digest,
    /// What only its retransmissions share.
    pub transaction: Digest,
    pub source: Option<IpAddr>,
    pub repeats_for: u64,
    /// It raises a call in progress. `request` is then what all that call's requests share.
    pub is_within_call: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    UsedUp,
    Full,
}

/// A request that has been counted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Taken {
    number: u64,
    /// What this server had counted for the account when it counted the request.
    pub here: Count,
    pub ticket: Option<u64>,
}

pub(crate) struct Table {
    accounts: Map<Account, Standing>,
    uses: Map<u64, Use>,
    by_request: Map<Digest, u64>,
    uses_of_grant: Map<Digest, usize>,
    /// For each ticket, its use and the same call's ticket under another grant.
    tickets: Map<u64, (u64, Option<u64>)>,
    /// The numbers of the uses that may be within the window.
    recent: std::ops::Range<u64>,
    last_ticket: u64,
    /// The accounts that the store must hear of, the most urgent last.
    unwritten: SharedVec<Account>,
}

struct Standing {
    uses: u32,
    calls: u32,
    /// Each time, with the number of requests that count until then.
    requests: SharedVec<(u64, u32)>,
    /// None until the store has been told. Otherwise the first use that it had not heard of, and its answer.
    written: Option<(u64, Count)>,
    is_shared: bool,
    is_unwritten: bool,
}

struct Use {
    grant: Digest,
    account: Account,
    request: Digest,
    transaction: Digest,
    source: Option<IpAddr>,
    since: u64,
    here: Count,
    copies: u8,
    returns: u8,
    tickets: u8,
    is_request_counted: bool,
    /// The other servers' counts have been looked at.
    is_confirmed: bool,
}

impl Count {
    pub(super) fn allows(self, used: Self) -> bool {
        (self.calls == 0 || used.calls <= self.calls) && (self.requests == 0 || used.requests <= self.requests)
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self { calls: self.calls.saturating_add(other.calls), requests: self.requests.saturating_add(other.requests) }
    }
}

impl Table {
    pub(crate) fn new(memory: Memory) -> Self {
        fn map<K, V>(memory: Memory) -> Map<K, V> {
            Map::with_hasher_in(RandomState::new(), memory)
        }
        Self {
            accounts: map(memory),
            uses: map(memory),
            by_request: map(memory),
            uses_of_grant: map(memory),
            tickets: map(memory),
            recent: 0..0,
            last_ticket: 0,
            unwritten: SharedVec::new_in(memory),
        }
    }

    /// `ticket` is the same call's under another grant. `store` says whether there is one, and whether it is up.
    pub(super) fn take(
        &mut self,
        claim: &Claim,
        ticket: Option<u64>,
        store: Option<bool>,
        now: u64,
    ) -> Result<Taken, Refusal> {
        self.expire(now);
        self.tickets.try_reserve(1).map_err(|_| Refusal::Full)?;
        let number = self.repeated_use(claim, now).map_or_else(|| self.add_use(claim, store, now), Ok)?;
        let counted = self.uses.get_mut(&number).ok_or(Refusal::Full)?;
        counted.returns += u8::from(!claim.is_within_call && counted.transaction != claim.transaction);
        counted.copies = counted.copies.saturating_add(1);
        let ticket = (claim.limit.calls > 0 && !(claim.is_within_call && counted.tickets > 0)).then(|| {
            (counted.tickets, self.last_ticket) = (counted.tickets + 1, self.last_ticket + 1);
            self.tickets.insert(self.last_ticket, (number, ticket));
            self.last_ticket
        });
        Ok(Taken { number, here: counted.here, ticket })
    }

    /// A retransmission, or a fork or spiral that comes back from another element. A caller who only
    /// repeats a request's identifiers in a new transaction is counted again.
    fn repeated_use(&self, claim: &Claim, now: u64) -> Option<u64> {
        let number = *self.by_request.get(&claim.request)?;
        let first = self.uses.get(&number)?;
        let is_open = now < first.since + claim.repeats_for && first.copies < MOST_COPIES;
        let is_copy =
            first.transaction == claim.transaction || first.source != claim.source && first.returns < MOST_RETURNS;
        ((claim.is_within_call || is_open && is_copy) && (first.tickets > 0) == (claim.limit.calls > 0))
            .then_some(number)
    }

    fn add_use(&mut self, claim: &Claim, store: Option<bool>, now: u64) -> Result<u64, Refusal> {
        let &Claim { grant, account, limit, request, transaction, source, .. } = claim;
        let own = Count { calls: (limit.calls > 0).into(), requests: (limit.requests > 0).into() };
        let here = self.accounts.get(&account).map_or(own, |standing| standing.count(now).plus(own));
        if !limit.allows(here) {
            return Err(Refusal::UsedUp);
        }
        let has_room = self.uses_of_grant.get(&grant).unwrap_or(&0) + self.uses.len() < MOST_USES;
        let has_memory = self.accounts.try_reserve(1).and(self.uses.try_reserve(1)).and(self.by_request.try_reserve(1));
        let mut requests = SharedVec::new_in(*self.unwritten.allocator());
        let old_requests = self.accounts.get_mut(&account).map(|standing| &mut standing.requests);
        let has_memory = has_memory.and(self.uses_of_grant.try_reserve(1)).is_ok()
            && old_requests.unwrap_or(&mut requests).try_reserve(1).and(self.unwritten.try_reserve(1)).is_ok();
        if !has_room || !has_memory {
            return Err(Refusal::Full);
        }
        let new =
            Standing { uses: 0, calls: 0, requests, written: None, is_shared: store.is_some(), is_unwritten: false };
        let standing = self.accounts.entry(account).or_insert(new);
        (standing.uses, standing.calls) = (standing.uses + 1, here.calls);
        standing.requests.retain(|(until, count)| now < *until && *count > 0);
        match standing.requests.last_mut().filter(|(until, _)| *until == end_of_count(now)) {
            Some((_, count)) => *count += own.requests,
            None => standing.requests.push((end_of_count(now), own.requests)),
        }
        // A worker waits for it, so it must not stay behind the renewals.
        standing.is_unwritten &= store != Some(true);
        self.note_change(account);
        *self.uses_of_grant.entry(grant).or_default() += 1;
        let (number, is_request_counted) = (self.recent.end, own.requests > 0);
        self.recent.end += 1;
        self.by_request.insert(request, number);
        let (since, is_confirmed) = (now, store != Some(true));
        let counted = Use {
            grant,
            account,
            request,
            transaction,
            source,
            since,
            here,
            copies: 0,
            returns: 0,
            tickets: 0,
            is_request_counted,
            is_confirmed,
        };
        self.uses.insert(number, counted);
        Ok(number)
    }

    /// What the other servers had counted once the store had heard of this request. None until then.
    pub(super) fn elsewhere(&self, taken: &Taken) -> Option<Count> {
        let Some(counted) = self.uses.get(&taken.number).filter(|it| !it.is_confirmed) else {
            return Some(Count::default());
        };
        let (first_unheard, count) = self.accounts.get(&counted.account)?.written?;
        (first_unheard > taken.number).then_some(count)
    }

    pub(super) fn confirm(&mut self, taken: &Taken) {
        self.uses.get_mut(&taken.number).into_iter().for_each(|counted| counted.is_confirmed = true);
    }

    /// Takes back one [`Self::take`].
    pub(super) fn refund(&mut self, taken: &Taken) {
        if let Some(counted) = self.uses.get_mut(&taken.number) {
            counted.copies = counted.copies.saturating_sub(1);
            if counted.copies == 0 && std::mem::take(&mut counted.is_request_counted) {
                let (account, until) = (counted.account, end_of_count(counted.since));
                let requests = self.accounts.get_mut(&account).into_iter().flat_map(|it| &mut it.requests);
                requests.filter(|it| it.0 == until).take(1).for_each(|(_, count)| *count = count.saturating_sub(1));
                self.note_change(account);
            }
        }
        taken.ticket.into_iter().for_each(|ticket| _ = self.return_ticket(ticket));
        self.drop_if_spent(taken.number);
    }

    pub(super) fn close(&mut self, ticket: u64) {
        let mut next = Some(ticket);
        while let Some(&(number, other)) = next.and_then(|ticket| self.tickets.get(&ticket)) {
            self.uses.get_mut(&number).into_iter().for_each(|counted| counted.copies = counted.copies.max(MOST_COPIES));
            next = other;
        }
    }

    pub(super) fn release(&mut self, ticket: u64) {
        let mut next = Some(ticket);
        while let Some(ticket) = next {
            next = self.return_ticket(ticket);
        }
    }

    fn return_ticket(&mut self, ticket: u64) -> Option<u64> {
        let (number, other) = self.tickets.remove(&ticket)?;
        if let Some(counted) = self.uses.get_mut(&number) {
            counted.tickets -= 1;
            if counted.tickets == 0 {
                let account = counted.account;
                self.accounts.get_mut(&account).into_iter().for_each(|it| it.calls = it.calls.saturating_sub(1));
                self.note_change(account);
            }
        }
        self.drop_if_spent(number);
        other
    }

    fn expire(&mut self, now: u64) {
        for number in self.recent.clone() {
            match self.uses.get_mut(&number) {
                Some(counted) if now < end_of_count(counted.since) => break,
                Some(counted) => counted.is_request_counted = false,
                None => {}
            }
            self.drop_if_spent(number);
            self.recent.start = number + 1;
        }
    }

    fn drop_if_spent(&mut self, number: u64) {
        let is_spent = self.uses.get(&number).is_some_and(|it| it.tickets == 0 && !it.is_request_counted);
        let Some(spent) = is_spent.then(|| self.uses.remove(&number)).flatten() else { return };
        if self.by_request.get(&spent.request) == Some(&number) {
            self.by_request.remove(&spent.request);
        }
        self.uses_of_grant.get_mut(&spent.grant).into_iter().for_each(|uses| *uses -= 1);
        if self.uses_of_grant.get(&spent.grant) == Some(&0) {
            self.uses_of_grant.remove(&spent.grant);
        }
        self.accounts.get_mut(&spent.account).into_iter().for_each(|standing| standing.uses -= 1);
        if self.accounts.get(&spent.account).is_some_and(|standing| standing.uses == 0) {
            self.accounts.remove(&spent.account);
        }
    }

    /// What cannot be listed waits for the next renewal, or runs out in the store.
    fn note_change(&mut self, account: Account) {
        if let Some(standing) = self.accounts.get_mut(&account).filter(|it| it.is_shared && !it.is_unwritten) {
            if self.unwritten.len() >= 2 * MOST_USES {
                self.unwritten.drain(..MOST_USES);
            }
            standing.is_unwritten = push(&mut self.unwritten, account).is_ok();
        }
    }
}

impl Standing {
    fn count(&self, now: u64) -> Count {
        let requests = self.requests.iter().filter(|(until, _)| now < *until).map(|(_, count)| count).sum();
        Count { calls: self.calls, requests }
    }
}

fn end_of_count(since: u64) -> u64 {
    since / SECOND * SECOND + WINDOW
}

#[cfg(test)]
mod tests;
