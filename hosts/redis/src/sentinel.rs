//! Asks Sentinels where the master is. A master that hangs or is cut off closes no connection, so a
//! thread keeps asking.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use redis::{Connection, cmd};
use rph_enforcer::Error;

use crate::address::{Address, Endpoint};

const INTERVAL: Duration = Duration::from_millis(250);

/// The Sentinels' last answer, or why there has been none.
pub(crate) struct Watch(Arc<Mutex<Result<Endpoint, String>>>);

struct Sentinels {
    address: Address,
    master: String,
    /// To the first of the address's endpoints.
    connection: Option<Connection>,
}

impl Watch {
    pub(crate) fn start(address: &Address, master: &str) -> Result<Self, Error> {
        let mut sentinels = Sentinels { address: address.clone(), master: master.to_owned(), connection: None };
        let known = Arc::new(Mutex::new(sentinels.ask()));
        let watched = Arc::downgrade(&known);
        let keep_asking = move || {
            while let ((), Some(known)) = (std::thread::sleep(INTERVAL), watched.upgrade()) {
                let answer = sentinels.ask();
                let mut known = known.lock().unwrap_or_else(PoisonError::into_inner);
                // The master goes on serving without its Sentinels.
                if answer.is_ok() || known.is_err() {
                    *known = answer;
                }
            }
        };
        let started = rph_harness::spawn_thread("rph-sentinel", keep_asking);
        started.map(|_| Self(known)).map_err(|error| Error::Store(format!("cannot start a thread: {error}")))
    }

    pub(crate) fn master(&self) -> Result<Endpoint, Error> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone().map_err(Error::Store)
    }
}

impl Sentinels {
    fn ask(&mut self) -> Result<Endpoint, String> {
        let mut causes = Vec::new();
        for endpoint in self.address.endpoints.clone() {
            match self.ask_one(&endpoint) {
                Ok(Some((host, port))) => return Ok(Endpoint { host, port }),
                Ok(None) => causes.push(format!("{endpoint}: it knows no master of that name")),
                Err(error) => causes.push(self.address.failure(&endpoint, &error).into_cause()),
            }
            self.connection = None;
            self.address.endpoints.rotate_left(1);
        }
        Err(format!("no Sentinel names the master: {}", causes.join("; ")))
    }

    fn ask_one(&mut self, endpoint: &Endpoint) -> redis::RedisResult<Option<(String, u16)>> {
        let connection = self.connection.take().map_or_else(|| self.address.connect(endpoint, true), Ok)?;
        cmd("SENTINEL").arg("get-master-addr-by-name").arg(&self.master).query(self.connection.insert(connection))
    }
}
