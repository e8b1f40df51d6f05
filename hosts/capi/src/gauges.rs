//! The numbers by which an operator watches the pools.

use std::ptr;

use rph_enforcer::pools::Gauge;

use crate::edge::{NULL, contain, lend, rph_text};
use crate::rph;

/// One number about this server's calls in a pool, or about those of one selected value.
#[repr(C)]
pub struct rph_gauge {
    /// What it measures, such as `pool_used` or `value_peak`.
    pub name: rph_text,
    /// The pool's name.
    pub pool: rph_text,
    /// The value, or `none` for calls without priority. Empty for the whole pool.
    pub value: rph_text,
    /// All three as one name, for statistics that have no labels.
    pub statistic: rph_text,
}

/// All gauges.
#[repr(C)]
pub struct rph_gauges {
    /// Those of whole pools come first.
    pub items: *const rph_gauge,
    /// How many there are.
    pub count: usize,
}

/// The gauges of the policy's pools, and of those that still hold calls.
#[unsafe(no_mangle)]
pub extern "C" fn rph_list_gauges(handle: Option<&mut rph>) -> *const rph_gauges {
    let list = || {
        let rph { enforcer, host, .. } = handle.ok_or(NULL)?;
        let gauges = Vec::from_iter(enforcer.gauges(host)?.into_iter().map(|gauge| (gauge.statistic(), gauge)));
        let view = |(statistic, it): &(String, Gauge)| {
            let [name, pool, value, statistic] = [&it.name, &it.pool, &it.value, statistic].map(rph_text::of);
            rph_gauge { name, pool, value, statistic }
        };
        let items = Vec::from_iter(gauges.iter().map(view));
        Ok(lend(rph_gauges { items: items.as_ptr(), count: items.len() }, (gauges, items)))
    };
    contain(list).unwrap_or(ptr::null())
}

/// What a gauge shows now; 0 if there is no such gauge.
///
/// # Safety
///
/// The gauge's texts are valid or absent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_read_gauge(handle: Option<&mut rph>, gauge: Option<&rph_gauge>) -> u64 {
    let read = || {
        let (rph { enforcer, host, .. }, gauge) = handle.zip(gauge).ok_or(NULL)?;
        // SAFETY: the caller vouches for the pointers.
        let [name, pool, value] =
            [gauge.name, gauge.pool, gauge.value].map(|it| unsafe { it.string() }.unwrap_or_default());
        Ok(enforcer.read_gauge(host, &Gauge::new(&name, &pool, &value))?)
    };
    contain(read).unwrap_or(0)
}

/// Each `name` that a gauge can have, from 0 up; after the last, `data` is NULL. Those of whole pools
/// start with `pool_`.
#[unsafe(no_mangle)]
pub extern "C" fn rph_gauge_kind(kind: usize) -> rph_text {
    Gauge::names().nth(kind).map_or(rph_text::NONE, rph_text::of)
}
