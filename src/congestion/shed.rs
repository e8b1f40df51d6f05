//! Overload shedding (§4.6.5): one leaky bucket, which higher ranks may fill further (RFC 7415 §3.5.2).

use crate::message::is_exempt;
use crate::policy::Bucket;
use crate::{Policy, Reply, Shedding};

/// Each rank may fill the bucket this much further than the one below, or by `burst` if that is
/// less: enough to ride out a rank's own bursts while lower ranks keep the bucket full.
const REQUESTS_PER_RANK: u32 = 16;

/// For a policy without a rate in a host that cannot measure its load: that of a slow server.
const UNMEASURED: Bucket = Bucket { rate: 100, burst: 20 };

/// No Retry-After: it would make the sender hold back its priority calls too.
pub(super) fn overloaded() -> Reply {
    Reply::new(503, "Service Unavailable")
}

impl Policy {
    /// Holds the policy's request rate by shedding the lowest ranks first. `rank` is that of the
    /// request's decision, `meter` the last answer's (at first 0), `now` in microseconds.
    pub fn shed(&self, method: &[u8], rank: u32, meter: u64, now: u64) -> Shedding {
        let Some(overload) = self.overload.filter(|_| !is_exempt(method)) else {
            return Shedding { meter, reply: None };
        };
        let overload = overload.bucket.unwrap_or(UNMEASURED);
        // The meter is the time, in nanoseconds, at which the bucket will be empty.
        let (now, request) = (now.saturating_mul(1000), 1_000_000_000u64.div_ceil(overload.rate.into()));
        let brim = |rank: u32| {
            let requests =
                u64::from(overload.burst) + u64::from(rank) * u64::from(overload.burst.min(REQUESTS_PER_RANK));
            requests.saturating_mul(request)
        };
        // A level above the brim is from before a reload, and must not hold up the new rate.
        let top = self.ordering.entries().first().map_or(0, |entry| entry.rank);
        let level = Some(meter.saturating_sub(now)).filter(|level| *level <= brim(top)).unwrap_or(0);
        if level.saturating_add(request) > brim(rank.min(top)) {
            return Shedding { meter: now.saturating_add(level), reply: Some(overloaded()) };
        }
        Shedding { meter: now.saturating_add(level + request), reply: None }
    }
}
