//! A thread that passes on a server's news from one node.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use redis::{Connection, PubSub, RedisResult};
use rph_enforcer::pools::shared::OnNews;

/// After this long without news, it makes sure that the connection is alive.
const QUIET: Duration = Duration::from_millis(500);

/// The thread and this each hold one reference, and so see when the other is gone.
pub(crate) struct Listener(Arc<()>);

impl Listener {
    /// Returns once it is subscribed.
    pub(crate) fn start(mut connection: Connection, channel: String, on_news: OnNews) -> RedisResult<Self> {
        let (presence, (report, subscribed)) = (Arc::new(()), mpsc::channel());
        let listener = Self(presence.clone());
        rph_harness::spawn_thread("rph-news", move || {
            let mut news = connection.as_pubsub();
            let result = news.subscribe(channel).and_then(|()| news.set_read_timeout(Some(QUIET)));
            let is_subscribed = result.is_ok();
            if report.send(result).is_ok() && is_subscribed {
                while Arc::strong_count(&presence) > 1 && pass_on(&mut news, &on_news).is_ok() {}
            }
            drop(presence);
        })?;
        subscribed.recv().map_err(std::io::Error::other)?.map(|()| listener)
    }

    pub(crate) fn is_listening(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }
}

fn pass_on(news: &mut PubSub, on_news: &OnNews) -> RedisResult<()> {
    match news.get_message() {
        Ok(message) => {
            on_news(&String::from_utf8_lossy(message.get_payload_bytes()));
            Ok(())
        }
        Err(error) if error.is_timeout() => news.ping::<redis::Value>().map(drop),
        Err(error) => Err(error),
    }
}
