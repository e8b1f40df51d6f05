//! A real Redis on loopback, or the program that RPH_TEST_STORE names.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rph_redis::{Address, RedisStore};

pub struct Redis {
    child: Child,
    url: String,
}

impl Redis {
    pub fn start() -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
        let mut command = Command::new(std::env::var_os("RPH_TEST_STORE").unwrap_or("redis-server".into()));
        command.args(["--bind", "127.0.0.1", "--port", &port, "--save", ""]).stdout(Stdio::null());
        let child = command.spawn().expect("redis-server is needed: run `xtask/scripts/setup store`");
        let redis = Self { child, url: format!("redis://127.0.0.1:{port}") };
        let is_up = || redis.connect().inspect_err(|_| std::thread::sleep(Duration::from_millis(10))).is_ok();
        assert!((0..3000).any(|_| is_up()), "the store starts");
        redis
    }

    pub fn connect(&self) -> redis::RedisResult<redis::Connection> {
        redis::Client::open(&*self.url)?.get_connection()
    }

    pub fn store(&self) -> RedisStore {
        RedisStore::new(Address::parse(&self.url).unwrap())
    }

    pub fn empty(&self) {
        redis::cmd("FLUSHALL").exec(&mut self.connect().unwrap()).unwrap();
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
