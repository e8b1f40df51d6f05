//! What the pools hold.

use std::ptr;

use rph_enforcer::now;
use rph_enforcer::pools::shared::{ServerPart, SharedPool, Usage};

use crate::edge::{NULL, contain, lend, rph_text};
use crate::rph;

/// The calls of one class in a pool.
#[repr(C)]
pub struct rph_class {
    /// Their understood values; empty for calls without priority.
    pub values: rph_text,
    /// The units that they hold.
    pub used: u64,
    /// How many wait.
    pub waiting: u64,
}

/// A pool's occupancy.
#[repr(C)]
pub struct rph_pool {
    /// Its name.
    pub name: rph_text,
    /// Its units; 0 if a reload has removed it.
    pub capacity: u64,
    /// The units in use.
    pub used: u64,
    /// How many calls wait.
    pub waiting: u64,
    /// Its calls by class.
    pub classes: *const rph_class,
    /// How many classes there are.
    pub class_count: usize,
}

/// All pools.
#[repr(C)]
pub struct rph_pools {
    /// The pools, by name.
    pub items: *const rph_pool,
    /// How many there are.
    pub count: usize,
}

/// One server's part of a pool.
#[repr(C)]
pub struct rph_part {
    /// Its calls, under the server's name and with the capacity in the server's policy.
    pub calls: rph_pool,
    /// False once it has stopped reporting. Its calls then count until the grace time is over.
    pub is_live: bool,
    /// Microseconds since it was last heard of.
    pub age: u64,
}

/// A pool with the calls of all servers.
#[repr(C)]
pub struct rph_shared_pool {
    /// The sum of the parts.
    pub whole: rph_pool,
    /// This server's is first.
    pub parts: *const rph_part,
    /// How many parts there are.
    pub part_count: usize,
}

/// All pools, with the calls of all servers.
#[repr(C)]
pub struct rph_shared_pools {
    /// The pools, by name.
    pub items: *const rph_shared_pool,
    /// How many there are.
    pub count: usize,
    /// Whether rph_share has been called.
    pub has_store: bool,
    /// Whether new calls are decided with the store.
    pub is_store_up: bool,
}

/// What the views of pools point to.
type Classes = Vec<(Vec<Usage>, Vec<rph_class>)>;

/// The pools of the policy, and those that still hold calls, with this server's calls in them.
#[unsafe(no_mangle)]
pub extern "C" fn rph_occupancy(handle: Option<&mut rph>) -> *const rph_pools {
    let list = || {
        let rph { enforcer, host, .. } = handle.ok_or(NULL)?;
        let (pools, mut kept) = (enforcer.survey(host, now())?, Classes::new());
        let own = |pool: &SharedPool| pool.servers.first().map(|own| own.classes.clone()).unwrap_or_default();
        let items = Vec::from_iter(pools.iter().map(|pool| view(&pool.name, pool.capacity, own(pool), &mut kept)));
        Ok(lend(rph_pools { items: items.as_ptr(), count: items.len() }, (pools, kept, items)))
    };
    contain(list).unwrap_or(ptr::null())
}

/// As rph_occupancy, with the other servers' calls as this one last saw them.
#[unsafe(no_mangle)]
pub extern "C" fn rph_survey(handle: Option<&mut rph>) -> *const rph_shared_pools {
    let list = || {
        let rph { enforcer, host, .. } = handle.ok_or(NULL)?;
        let (pools, mut kept, mut parts) = (enforcer.survey(host, now())?, Classes::new(), Vec::new());
        let items = Vec::from_iter(pools.iter().map(|pool| {
            let part = |it: &ServerPart| rph_part {
                calls: view(&it.name, it.capacity, it.classes.clone(), &mut kept),
                is_live: it.is_live,
                age: it.age.as_micros().try_into().unwrap_or(u64::MAX),
            };
            let of_pool = Vec::from_iter(pool.servers.iter().map(part));
            let whole = view(&pool.name, pool.capacity, pool.classes(), &mut kept);
            let item = rph_shared_pool { whole, parts: of_pool.as_ptr(), part_count: of_pool.len() };
            parts.push(of_pool);
            item
        }));
        let (has_store, is_store_up) = enforcer.is_store_up().map_or((false, false), |is_up| (true, is_up));
        let list = rph_shared_pools { items: items.as_ptr(), count: items.len(), has_store, is_store_up };
        Ok(lend(list, (pools, kept, parts, items)))
    };
    contain(list).unwrap_or(ptr::null())
}

fn view(name: &str, capacity: u32, usage: Vec<Usage>, kept: &mut Classes) -> rph_pool {
    let class = |it: &Usage| rph_class { values: rph_text::of(&it.values), used: it.used, waiting: it.waiting };
    let (classes, (used, waiting)) = (Vec::from_iter(usage.iter().map(class)), Usage::total(&usage));
    let (name, capacity) = (rph_text::of(name), capacity.into());
    let pool = rph_pool { name, capacity, used, waiting, classes: classes.as_ptr(), class_count: classes.len() };
    kept.push((usage, classes));
    pool
}
