//! Between each keeper and the real store: faults, and news that come at once and not by a thread.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use rph_enforcer::Error;
use rph_enforcer::pools::shared::{Offer, OnNews, SharedStore, Snapshot, Tallies};
use rph_redis::RedisStore;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Break {
    Requests,
    /// The store takes an offer, but its server does not learn that.
    Answers,
}

#[derive(Default)]
pub struct Socket {
    pub broken: Option<Break>,
    member: String,
    on_news: Option<OnNews>,
    listens: bool,
    has_entered: bool,
}

#[derive(Default)]
pub struct Board {
    pub sockets: Vec<Socket>,
    pub exchanges: u64,
    version: (u64, u64),
}

impl Board {
    pub fn ring_those_who_entered(&mut self) -> bool {
        let entered =
            self.sockets.iter_mut().filter_map(|it| std::mem::take(&mut it.has_entered).then_some(&it.on_news));
        entered.flatten().inspect(|on_news| on_news("trunk")).count() > 0
    }
}

pub struct Wire {
    pub store: RedisStore,
    pub board: Arc<Mutex<Board>>,
    pub place: usize,
}

impl SharedStore for Wire {
    fn listen(&mut self, member: &str, on_news: OnNews) {
        let socket = &mut self.board.lock().unwrap().sockets[self.place];
        (socket.member, socket.on_news) = (member.to_owned(), Some(on_news));
        self.store.listen(member, Arc::new(|_| {}));
    }

    fn exchange_tallies(&mut self, tallies: &[(String, String)], lifetime: Duration) -> Result<Vec<Tallies>, Error> {
        self.store.exchange_tallies(tallies, lifetime)
    }

    fn exchange(&mut self, offer: &Offer) -> Result<Snapshot, Error> {
        let board = &mut *self.board.lock().unwrap();
        let (broken, cut) = (board.sockets[self.place].broken, || Error::Store("the wire is cut".into()));
        if broken == Some(Break::Requests) {
            return Err(cut());
        }
        let snapshot = self.store.exchange(offer)?;
        board.exchanges += 1;
        if snapshot.is_accepted {
            board.sockets[self.place].listens = offer.listens;
            board.sockets[self.place].has_entered |= offer.is_entry && broken.is_none();
            let version = (snapshot.stamp.epoch, snapshot.stamp.version);
            let has_changed = std::mem::replace(&mut board.version, version) != version;
            for (_, socket) in board.sockets.iter().enumerate().filter(|(place, _)| has_changed && *place != self.place)
            {
                let is_named = offer.letters.iter().any(|letter| letter.to == socket.member)
                    || offer.amendments.iter().any(|amendment| amendment.member == socket.member);
                if socket.listens || is_named || offer.is_entry {
                    socket.on_news.iter().for_each(|on_news| on_news(&offer.pool));
                }
            }
        }
        if broken.is_some() { Err(cut()) } else { Ok(snapshot) }
    }
}
