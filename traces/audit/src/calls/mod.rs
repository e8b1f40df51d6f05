//! Follows calls through a trace: their hops, their outcome, and who changed their priority.

mod call;
mod changes;
mod clocks;
mod event;
mod ladder;
mod path;
mod preemption;
mod scales;
mod story;
mod summary;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

pub use call::{Arrow, Call, Change, Finding, Hop, Ladder, Leg, Link, Origin, Outcome, Preemption};
use clocks::Clocks;
use event::{Event, Method, Newcomer};
use rph_core::message::parameter;
use rph_core::text::brief;
use rph_core::{Decision, Engine};
use rph_reader::{Kind, Message, Notice};
use rustc_hash::FxHashMap;
use scales::Scales;
pub use story::Story;
pub use summary::{CallSummary, Service};

use crate::fields::{Fields, hash, user_of};

/// Beyond so many calls in progress, or so many bytes for all calls, the oldest is reported as it stands.
pub const MOST_OPEN_CALLS: usize = 10_000;
const MOST_BYTES: usize = 40 << 20;
/// A call that has ended is kept while so many others end, for its last responses and for a second try.
const MOST_ENDED_CALLS: usize = 2000;
const MOST_MESSAGES: usize = 500;
/// Some room stays for the end of a long call.
const MOST_MESSAGES_BEFORE_END: usize = 450;
const MOST_LEGS: usize = 16;
const MOST_NEWCOMERS: usize = 64;
const MOST_SKEW_MS: f64 = 10_000.0;

/// Takes messages one after another, and gives each call once it is over.
pub struct Calls {
    scales: Scales,
    /// By the number of their first message.
    tracks: FxHashMap<u64, Track>,
    /// The call and the leg of each Call-ID.
    legs: FxHashMap<u64, (u64, u8)>,
    /// The latest call with each Session-ID or charging identifier.
    sessions: FxHashMap<u64, u64>,
    open: BTreeSet<u64>,
    /// By the number of the message that ended them.
    ended: BTreeMap<u64, u64>,
    newcomers: VecDeque<Newcomer>,
    messages: u64,
    bytes: usize,
    summary: CallSummary,
}

/// A call that is being followed.
#[derive(Default)]
struct Track {
    events: Vec<Event>,
    legs: Vec<Leg>,
    /// Its keys in [`Calls::legs`] and [`Calls::sessions`].
    keys: Vec<u64>,
    from: String,
    uri: String,
    /// Its caller and its callee: see [`user_of`].
    parties: [u64; 2],
    clocks: Clocks,
    /// Its caller has no final response yet.
    is_setting_up: bool,
    ended_at: Option<u64>,
    is_cut_short: bool,
    bytes: usize,
}

impl Calls {
    /// Values are compared by their registered scales and, with `has_policy`, by the engine's current policy.
    pub fn new<E: Engine>(engine: &mut E, has_policy: bool) -> Result<Self, E::Fault> {
        Ok(Self {
            scales: Scales::new(engine.registry()?, if has_policy { engine.ordering()? } else { Vec::new() }),
            tracks: FxHashMap::default(),
            legs: FxHashMap::default(),
            sessions: FxHashMap::default(),
            open: BTreeSet::new(),
            ended: BTreeMap::new(),
            newcomers: VecDeque::new(),
            messages: 0,
            bytes: 0,
            summary: CallSummary::default(),
        })
    }

    /// Takes the next message, with the policy's decision on it if there is one. Then ask [`Self::next_due`].
    pub fn add(&mut self, message: &Message, decision: Option<&Decision>) {
        self.add_from(0, message, decision);
    }

    /// The same, for one of several inputs that come merged by their times.
    pub fn add_from(&mut self, input: usize, message: &Message, decision: Option<&Decision>) {
        let (number, fields) = (self.messages, Fields::of(message.bytes));
        self.messages += 1;
        if message.kind == Kind::Headers || fields.call_id.is_empty() {
            return;
        }
        let known = self.legs.get(&hash(fields.call_id)).copied();
        if known.is_none() && (message.kind != Kind::Request || ![&b"INVITE"[..], b"BYE"].contains(&fields.method)) {
            return;
        }
        let origin = Origin { place: message.place, input: input as u32, number };
        let mut event = Event::new(message, &fields, origin, decision);
        let (key, leg) = known.unwrap_or_else(|| self.add_leg(message, &fields, &event));
        event.leg = leg;
        self.note_newcomers(&mut event, &fields);
        let Some(track) = self.tracks.get_mut(&key) else { return };
        for (_, session) in sessions_of(&fields).filter(|_| event.is_hop()) {
            if track.keys.len() < 3 * MOST_LEGS && self.sessions.insert(session, key) != Some(key) {
                track.keys.push(session);
            }
        }
        let (was_ended_at, bytes) = (track.ended_at, track.bytes);
        track.add(event);
        self.bytes += track.bytes - bytes;
        if was_ended_at != track.ended_at {
            was_ended_at.inspect(|at| _ = self.ended.remove(at));
            match track.ended_at {
                Some(at) => _ = (self.open.remove(&key), self.ended.insert(at, key)),
                None => _ = self.open.insert(key),
            }
        }
    }

    /// Takes a notice of the reader into the summary.
    pub fn notice(&mut self, notice: &Notice) {
        self.summary.incomplete.extend(notice.loses_messages.then_some(notice.code));
    }

    /// A call that must be reported now, to keep within the limits.
    pub fn next_due(&mut self) -> Option<Story> {
        let is_full = self.bytes > MOST_BYTES;
        let ended = self.ended.values().next().filter(|_| is_full || self.ended.len() > MOST_ENDED_CALLS);
        let key = *ended.or_else(|| self.open.first().filter(|_| is_full || self.open.len() > MOST_OPEN_CALLS))?;
        self.tracks.get_mut(&key).into_iter().for_each(|track| track.is_cut_short |= track.ended_at.is_none());
        self.conclude(key)
    }

    /// At the end of the input: the remaining calls, in the order of their first messages.
    pub fn finish(&mut self) -> impl Iterator<Item = Story> {
        BTreeSet::from_iter(self.tracks.keys().copied()).into_iter().filter_map(|key| self.conclude(key))
    }

    /// The counts over the calls that have been given out.
    pub fn summary(&self) -> &CallSummary {
        &self.summary
    }

    /// An identifier joins only a call that is being set up: a transfer keeps it too, and some equipment never changes it.
    fn add_leg(&mut self, message: &Message, fields: &Fields, event: &Event) -> (u64, u8) {
        let can_grow = |key: &&u64| {
            let is_setting_up = |it: &&Track| it.is_setting_up || it.has_just_begun_elsewhere(event);
            self.tracks
                .get(key)
                .filter(is_setting_up)
                .is_some_and(|it| it.legs.len() < MOST_LEGS && !it.has_caller_of(event))
        };
        let joined = sessions_of(fields)
            .find_map(|(header, session)| Some((header, *self.sessions.get(&session).filter(can_grow)?)));
        let joined = joined.filter(|_| event.is_hop());
        let key = joined.map_or(event.origin.number, |(_, key)| key);
        let track = self.tracks.entry(key).or_insert_with(|| {
            self.open.insert(key);
            let from = fields
                .from
                .split(|byte| *byte == b'<')
                .next_back()
                .and_then(|rest| rest.split(|byte| b">;".contains(byte)).next());
            let parties = [fields.from, fields.to].map(user_of);
            Track { from: brief(from.unwrap_or_default()), uri: event::uri_of(message), parties, ..Track::default() }
        });
        let leg = Leg { call_id: brief(fields.call_id), joined_by: joined.map(|(header, _)| header) };
        let bytes = 512 + leg.call_id.len() + track.from.len() + track.uri.len();
        (track.bytes, self.bytes) = (track.bytes + bytes, self.bytes + bytes);
        track.keys.push(hash(fields.call_id));
        track.legs.push(leg);
        *self.legs.entry(hash(fields.call_id)).or_insert((key, track.legs.len() as u8 - 1))
    }

    fn note_newcomers(&mut self, event: &mut Event, fields: &Fields) {
        let Event { origin: Origin { number, .. }, time, source, destination, .. } = *event;
        if event.is_hop() && event.values().iter().any(|value| self.scales.may_preempt(value)) {
            self.newcomers.truncate(MOST_NEWCOMERS - 1);
            let (call_id, values) = (brief(fields.call_id), event.values().to_vec());
            let callee = user_of(fields.to);
            self.newcomers.push_front(Newcomer { number, time, receiver: destination, call_id, callee, values });
        } else if event.is_ending() && event.via_count <= 1 {
            let recent = self.newcomers.iter().take_while(|it| preemption::is_just_after(it, number, time));
            let host = source.map(|source| source.ip());
            let here = Vec::from_iter(recent.filter(|it| it.receiver.map(|it| it.ip()) == host).take(4).cloned());
            if !here.is_empty() {
                event.more.get_or_insert_default().newcomers = here;
            }
        }
    }

    fn conclude(&mut self, key: u64) -> Option<Story> {
        let track = self.tracks.remove(&key)?;
        self.open.remove(&key);
        track.ended_at.inspect(|at| _ = self.ended.remove(at));
        self.bytes -= track.bytes;
        for own in &track.keys {
            self.legs.remove(own);
            if self.sessions.get(own) == Some(&key) {
                self.sessions.remove(own);
            }
        }
        let story = Story::of(track, &self.scales)?;
        self.summary.add(&story.call);
        Some(story)
    }
}

impl Track {
    fn add(&mut self, event: Event) {
        if let Some(first) = self.events.iter_mut().rev().find(|earlier| event.repeats(earlier)) {
            if first.origin.input != event.origin.input {
                return self.clocks.note(first, &event);
            }
            return first.repeats = first.repeats.saturating_add(1);
        }
        let is_callers = |hop: &Event| {
            self.events.first().is_none_or(|first| (hop.leg, hop.via_count) == (first.leg, first.via_count))
        };
        let is_final = event.method == Method::Invite && event.status >= Some(200);
        if event.is_hop() && is_callers(&event) {
            (self.is_setting_up, self.ended_at) = (true, None);
        } else if is_final && self.is_setting_up && is_callers(&event) {
            self.is_setting_up = false;
            self.ended_at = (event.status >= Some(300)).then_some(event.origin.number);
        } else if event.is_request(&Method::Bye) && !self.is_setting_up {
            self.ended_at = self.ended_at.or(Some(event.origin.number));
        }
        let matters = is_final && self.ended_at.is_some() || matches!(event.method, Method::Bye | Method::Cancel);
        if self.events.len() >= if matters { MOST_MESSAGES } else { MOST_MESSAGES_BEFORE_END } {
            return self.is_cut_short = true;
        }
        self.bytes += event.size();
        self.events.push(event);
    }

    /// Another input's clock may be ahead, so that its leg seems to begin after the answer.
    fn has_just_begun_elsewhere(&self, hop: &Event) -> bool {
        let is_recent = |first: &Event| hop.ms_since(first).is_some_and(|ms| ms <= MOST_SKEW_MS);
        self.events.first().is_some_and(|first| first.origin.input != hop.origin.input && is_recent(first))
    }

    /// Two INVITEs from one sender to one receiver are two calls, whatever identifier they share.
    fn has_caller_of(&self, hop: &Event) -> bool {
        let hosts = |event: &Event| event.source.zip(event.destination);
        hosts(hop).is_some() && self.events.first().is_some_and(|first| hosts(first) == hosts(hop))
    }
}

/// The caller's half of `Session-ID` (RFC 7989), and the `icid-value` of `P-Charging-Vector` (RFC 7315).
fn sessions_of(fields: &Fields) -> impl Iterator<Item = (&'static str, u64)> {
    let uuid =
        fields.session_id.split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii().to_ascii_lowercase();
    let vector = if fields.charging_vector.is_empty() { Vec::new() } else { [b";", fields.charging_vector].concat() };
    let icid =
        parameter(&vector, b"icid-value").unwrap_or_default().iter().copied().filter(|byte| *byte != b'"').collect();
    let both: [(_, Vec<u8>); 2] = [("Session-ID", uuid), ("P-Charging-Vector", icid)];
    // All zeros stands for an identifier that is not known yet.
    both.into_iter()
        .filter(|(_, id)| id.iter().any(|byte| !b"0-".contains(byte)))
        .map(|(header, id)| (header, hash((header, id))))
}
