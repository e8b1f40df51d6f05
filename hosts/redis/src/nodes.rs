//! Brings a command to the node that has its key: the only one, Sentinel's master, or a Cluster's.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use redis::{Connection, RedisResult, Value, cmd};
use rph_enforcer::Error;
use rph_enforcer::pools::shared::OnNews;

use crate::address::{Address, Endpoint};
use crate::listener::Listener;
use crate::sentinel::Watch;

const MOST_REDIRECTIONS: usize = 3;

pub(crate) struct Nodes {
    /// Its endpoints grow by those that a Cluster names. The first is asked first.
    address: Address,
    watch: Option<Watch>,
    open: BTreeMap<Endpoint, Node>,
    moved: BTreeMap<String, Endpoint>,
    /// A channel to listen to at each node, since a node knows only of its own listeners.
    pub news: Option<(String, OnNews)>,
}

struct Node {
    connection: Connection,
    listener: Option<Listener>,
}

impl Nodes {
    pub(crate) fn new(address: Address) -> Self {
        Self { address, watch: None, open: BTreeMap::new(), moved: BTreeMap::new(), news: None }
    }

    /// After a failure, all connections are made anew, beginning with the next endpoint.
    pub(crate) fn run<T>(&mut self, key: &str, work: impl Fn(&mut Connection) -> RedisResult<T>) -> Result<T, Error> {
        self.follow(key, work).inspect_err(|_| {
            self.open.clear();
            self.moved.clear();
            self.address.endpoints.rotate_left(1);
        })
    }

    fn follow<T>(&mut self, key: &str, work: impl Fn(&mut Connection) -> RedisResult<T>) -> Result<T, Error> {
        for _ in 0..=MOST_REDIRECTIONS {
            let endpoint = self.moved.get(key).cloned().map_or_else(|| self.first_endpoint(), Ok)?;
            let error = match self.connection(&endpoint).and_then(&work) {
                Ok(result) => return Ok(result),
                Err(error) => error,
            };
            let target = error.redirect_node().filter(|_| error.code() == Some("MOVED"));
            let target = target.and_then(|(target, _)| redirection(target, &endpoint));
            let target = target.ok_or_else(|| self.address.failure(&endpoint, &error))?;
            if !self.address.endpoints.contains(&target) {
                self.address.endpoints.push(target.clone());
            }
            self.moved.insert(key.to_owned(), target);
        }
        Err(Error::Store("the Cluster's nodes do not agree on which has the pool".into()))
    }

    fn first_endpoint(&mut self) -> Result<Endpoint, Error> {
        let Some(name) = &self.address.master else {
            return self.address.endpoints.first().cloned().ok_or_else(|| Error::Store("it has no address".into()));
        };
        let watch = self.watch.take().map_or_else(|| Watch::start(&self.address, name), Ok)?;
        let master = self.watch.insert(watch).master()?;
        match self.open.keys().all(|endpoint| *endpoint == master) {
            true => Ok(master),
            false => Err(Error::Store(format!("Sentinel has made {master} the master"))),
        }
    }

    fn connection(&mut self, endpoint: &Endpoint) -> RedisResult<&mut Connection> {
        let node = match self.open.entry(endpoint.clone()) {
            Entry::Occupied(place) => place.into_mut(),
            Entry::Vacant(place) => place.insert(Node::connect(&self.address, endpoint, self.news.clone())?),
        };
        match node.listener.as_ref().is_none_or(Listener::is_listening) {
            true => Ok(&mut node.connection),
            false => Err(std::io::Error::other("the connection is lost").into()),
        }
    }
}

impl Node {
    fn connect(address: &Address, endpoint: &Endpoint, news: Option<(String, OnNews)>) -> RedisResult<Self> {
        let mut connection = address.connect(endpoint, false)?;
        if address.master.is_some() {
            let role: Vec<Value> = cmd("ROLE").query(&mut connection)?;
            if role.first() != Some(&Value::BulkString(b"master".into())) {
                return Err(std::io::Error::other("Sentinel names it, but it is not a master").into());
            }
        }
        let listen = |(channel, on_news)| Listener::start(address.connect(endpoint, false)?, channel, on_news);
        Ok(Self { connection, listener: news.map(listen).transpose()? })
    }
}

/// An IPv6 address comes without brackets, and no host means the same one.
fn redirection(target: &str, from: &Endpoint) -> Option<Endpoint> {
    let (host, port) = target.rsplit_once(':')?;
    Some(Endpoint { host: if host.is_empty() { &from.host } else { host }.to_owned(), port: port.parse().ok()? })
}
