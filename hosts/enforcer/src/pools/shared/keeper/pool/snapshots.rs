//! What a snapshot tells a server about the store, the other servers and its own letters.

use std::sync::atomic::Ordering::SeqCst;

use super::{Office, Pool};
use crate::counters::Event;
use crate::log::Line;
use crate::pools::shared::link::Outlook;
use crate::pools::shared::roster::LEASE;
use crate::pools::shared::{Letter, Link, Snapshot, name_of};
use crate::{Error, Host, Level};

/// Microseconds between two outlooks, unless a server has come or gone.
const OUTLOOK_INTERVAL: u64 = 100_000;
/// How long the server looks for dialogs to take over, once there may be some.
const SWEEP: u64 = 2 * LEASE;

impl Pool {
    pub(super) fn absorb(&mut self, office: &mut Office, host: &dyn Host, snapshot: &Snapshot, now: u64) {
        let (link, stamp) = (&office.link, snapshot.stamp);
        let is_emptied = self.seen.is_some_and(|seen| seen.stamp.epoch != stamp.epoch);
        if is_emptied {
            host.count(Event::StoreEmptied as usize);
            Line::new("store", false).word("state", Some("emptied")).text("pool", &self.name).write(host, Level::Error);
            self.roster.set_missing(true);
        }
        // A replica that has taken over may lack the last writes.
        let is_set_back = is_emptied || self.seen.is_some_and(|seen| stamp.version < seen.stamp.version);
        let (was_ready, is_entering) = (self.is_ready(), self.entered_at.is_none());
        if is_entering || is_set_back {
            self.roster.forgive_silence(now);
        }
        let changes = self.roster.absorb(snapshot, now);
        if is_set_back {
            self.leave();
        } else if is_entering && snapshot.is_accepted {
            self.entered_at = Some(now);
            self.roster.await_the_live();
        }
        for (member, is_live) in &changes {
            host.count(if *is_live { Event::ServerLive } else { Event::ServerSilent } as usize);
            let line = Line::new("server", false).word("state", Some(if *is_live { "live" } else { "silent" }));
            line.text("pool", &self.name).text("server", name_of(member)).write(host, Level::Notice);
        }
        link.set_clock(snapshot.time, now);
        let waiters = self.roster.peers.values().flat_map(|peer| &peer.part.classes).flat_map(|class| class.last);
        waiters.for_each(|waiter| link.skip_ids(waiter.0));
        self.release_holds(link, now);
        let has_turned = !changes.is_empty() || was_ready != self.is_ready();
        self.tell_workers(link, has_turned, now).unwrap_or_else(|error| office.enforcer.report(host, &error));
        let letters = Vec::from_iter(snapshot.letters.iter().filter(|letter| letter.to == self.me).cloned());
        self.inbox.obey(&mut office.enforcer, host, &self.name, letters, (now, snapshot.time));
    }

    fn release_holds(&mut self, link: &Link, now: u64) {
        let is_pending = |letter: &Letter| {
            let peer = self.roster.peers.get(&letter.to).filter(|peer| peer.is_live);
            peer.is_some_and(|it| {
                it.letters.iter().any(|it| it.name == letter.name) || it.part.finishing.contains(&letter.name)
            })
        };
        for hold in self.holds.extract_if(.., |hold| now >= hold.until || !hold.letters.iter().any(is_pending)) {
            link.requests.with(|requests| requests.stop_holding(hold.ticket));
            link.answers.ring();
        }
    }

    /// What they need if the store goes away, and to take over calls.
    fn tell_workers(&mut self, link: &Link, has_turned: bool, now: u64) -> Result<(), Error> {
        let (is_ready, servers) = (self.is_ready(), self.roster.live().count() as u32 + 1);
        link.change_share(&self.name, |share| {
            (share.held_elsewhere, share.servers) = (self.roster.held(), servers.max(link.settings.servers));
            // Until then the others' parts may be old, and each report would add to this one's share.
            if is_ready {
                share.held = self.published.held();
            }
        });
        if !has_turned && now < self.outlook_due_at {
            return Ok(());
        }
        self.outlook_due_at = now + OUTLOOK_INTERVAL;
        let spoken_for = self.roster.live().flat_map(|(member, peer)| {
            peer.part.heir_of.iter().chain([member]).map(|owner| (owner.clone(), peer.is_surely_live(now)))
        });
        let (spoken_for, others) = (spoken_for.collect(), self.roster.survey(now));
        link.set_outlook(&self.name, &Outlook { spoken_for, is_complete: is_ready, others, seen_at: now })?;
        if has_turned || self.roster.peers.values().any(|peer| !peer.is_live) {
            link.sweep_until.fetch_max(now + SWEEP, SeqCst);
        }
        Ok(())
    }
}
