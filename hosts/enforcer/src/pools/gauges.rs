//! The numbers by which an operator watches a pool. They are about this server's calls alone.

use rph_core::Engine;

use super::ledger::selected_of;
use crate::{Enforcer, Error, Host};

/// What stands for a value in the gauges of calls without priority.
const NO_PRIORITY: &str = "none";
const FOR_POOLS: [&str; 6] =
    ["pool_capacity", "pool_used", "pool_peak", "pool_waiting", "pool_waits", "pool_waited_ms"];
const FOR_VALUES: [&str; 5] = ["value_used", "value_peak", "value_waiting", "value_waits", "value_waited_ms"];

/// One number about a pool, or about its calls of one selected value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gauge {
    /// What it measures, such as `pool_used` or `value_peak`.
    pub name: String,
    /// The pool's name.
    pub pool: String,
    /// The value, or `none` for calls without priority. Empty for the whole pool.
    pub value: String,
}

impl Gauge {
    /// Names a gauge of [`Enforcer::gauges`].
    pub fn new(name: &str, pool: &str, value: &str) -> Self {
        Self { name: name.to_owned(), pool: pool.to_owned(), value: value.to_owned() }
    }

    /// Each name that a gauge can have.
    pub fn names() -> impl Iterator<Item = &'static str> {
        FOR_POOLS.into_iter().chain(FOR_VALUES)
    }

    /// Its name among a server's statistics, which have no labels: `value_used__trunk__dsn__flash`.
    pub fn statistic(&self) -> String {
        let parts = [&*self.name, &self.pool].into_iter().chain(self.value.split('.').filter(|part| !part.is_empty()));
        let is_odd = |character: char| !character.is_ascii_alphanumeric() && character != '-';
        Vec::from_iter(parts.map(|part| part.replace(is_odd, "_"))).join("__")
    }
}

impl Enforcer {
    /// The gauges of the policy's pools, and of those that still hold calls. Those of whole pools come first.
    pub fn gauges(&mut self, host: &dyn Host) -> Result<Vec<Gauge>, Error> {
        let (pools, values) = (self.occupancy(host)?, self.engine(host).ordering()?);
        let values = Vec::from_iter(values.iter().map(|ranked| &*ranked.value).chain([NO_PRIORITY]));
        let of_pools = pools.iter().flat_map(|pool| FOR_POOLS.map(|name| Gauge::new(name, &pool.name, "")));
        let both = pools.iter().flat_map(|pool| values.iter().map(move |value| (&pool.name, value)));
        Ok(of_pools
            .chain(both.flat_map(|(pool, value)| FOR_VALUES.map(|name| Gauge::new(name, pool, value))))
            .collect())
    }

    /// What a gauge shows now; 0 if there is no such gauge.
    pub fn read_gauge(&mut self, host: &dyn Host, gauge: &Gauge) -> Result<u64, Error> {
        let Gauge { name, pool, value } = gauge;
        if name == "pool_capacity" {
            return Ok(self
                .engine(host)
                .pools()?
                .iter()
                .find(|it| it.name == *pool)
                .map_or(0, |it| it.capacity.into()));
        }
        let value = name.starts_with("value_").then_some(if value == NO_PRIORITY { "" } else { value });
        let mut amount = 0;
        self.store.transact(&mut |ledger| {
            let groups = || {
                ledger
                    .groups(pool, 0)
                    .into_iter()
                    .filter(|it| value.is_none_or(|value| selected_of(&it.class) == value))
            };
            amount = match name.split_once('_').unwrap_or_default().1 {
                "used" => groups().map(|group| group.held).sum(),
                "waiting" => groups().map(|group| u64::from(group.waiting)).sum(),
                "peak" => ledger.history(pool, value).peak,
                "waits" => ledger.history(pool, value).waits,
                "waited_ms" => ledger.history(pool, value).waited / 1000,
                _ => 0,
            };
        })?;
        Ok(amount)
    }
}
