//! What servers tell each other: a summary of each one's calls, and errands. Both are JSON, to which
//! a later release may add keys and kinds.

use rph_core::{Call, Group};
use serde::{Deserialize, Serialize};

/// The units of each class that a part lists call by call. So its size does not grow with the calls.
pub(super) const LISTED_UNITS: u64 = 4;

/// One server's calls in one pool.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Part {
    /// What its own policy says.
    pub capacity: u32,
    pub classes: Vec<Class>,
    /// It is in a dry run, or its policy no longer has the pool.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub ends_no_call: bool,
    /// The letters whose victims have yet to get their BYEs.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub finishing: Vec<String>,
    /// The members whose calls it has taken over.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub heir_of: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Class {
    pub values: String,
    pub held: u64,
    pub newest: Vec<Listed>,
    pub waiting: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first: Option<Listed>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last: Option<Listed>,
}

/// A call's number and units. Its time of arrival means nothing on another server's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Listed(pub u64, pub u32);

/// The text of a letter.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Errand {
    Preempt(Preemption),
    /// A waiter must leave a full queue.
    Displace {
        call: u64,
        reason: String,
        status: u16,
        phrase: String,
    },
    /// A call's BYE has passed through another server.
    Release {
        /// The member that gave the call its number.
        owner: String,
        call: u64,
        class: String,
        units: u64,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Preemption {
    /// None leaves the choice within the class to its server, since the part lists too few.
    pub call: Option<u64>,
    pub class: String,
    pub units: u32,
    pub for_values: String,
    pub for_call_id: String,
    /// The store's time.
    pub sent: u64,
}

/// None of these types can fail to serialize.
pub(super) fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

impl Part {
    pub(super) fn of(capacity: u32, groups: Vec<Group>) -> Self {
        let listed = |call: Call| Listed(call.id, call.units);
        let class = |group: Group| Class {
            values: group.class,
            held: group.held,
            newest: group.newest_active.into_iter().map(listed).collect(),
            waiting: group.waiting,
            first: group.first_waiter.map(listed),
            last: group.last_waiter.map(listed),
        };
        Self { capacity, classes: groups.into_iter().map(class).collect(), ..Self::default() }
    }

    pub(super) fn held(&self) -> u64 {
        self.classes.iter().fold(0, |sum, class| sum.saturating_add(class.held))
    }

    pub(super) fn has_waiters(&self) -> bool {
        self.classes.iter().any(|class| class.waiting > 0)
    }

    /// The units that classes have gained since `before`, and whether any has gained a waiter.
    pub(super) fn growth(&self, before: &Self) -> (u64, bool) {
        self.classes.iter().fold((0, false), |(units, has_queued), class| {
            let old = before.classes.iter().find(|old| old.values == class.values);
            let (held, waiting) = old.map_or((0, 0), |old| (old.held, old.waiting));
            (units + class.held.saturating_sub(held), has_queued || class.waiting > waiting)
        })
    }

    pub(super) fn add_active(&mut self, values: &str, call: Listed) {
        self.change(values, |class| {
            class.held += u64::from(call.1);
            class.newest.insert(0, call);
            // As the ledger will list them, or the part would have to be written again.
            let mut listed = 0;
            class.newest.retain(|call| {
                let is_needed = listed < LISTED_UNITS;
                listed += u64::from(call.1);
                is_needed
            });
        });
    }

    pub(super) fn add_waiter(&mut self, values: &str, call: Listed) {
        self.change(values, |class| {
            (class.waiting, class.first, class.last) = (class.waiting + 1, class.first.or(Some(call)), Some(call));
        });
    }

    /// Takes off `units`, which `calls` hold.
    pub(super) fn remove_active(&mut self, values: &str, units: u64, calls: &[u64]) {
        self.change(values, |class| {
            class.held = class.held.saturating_sub(units);
            class.newest.retain(|call| !calls.contains(&call.0));
            class.list_no_more_than(class.held);
        });
    }

    /// Who is next in that class is known only to its server, whose next part will say.
    pub(super) fn remove_waiter(&mut self, id: u64) {
        let is_it = |call: Option<Listed>| call.is_some_and(|call| call.0 == id);
        for class in self.classes.iter_mut().filter(|class| is_it(class.first) || is_it(class.last)) {
            class.waiting = class.waiting.saturating_sub(1);
            let other = if is_it(class.first) { class.last } else { class.first };
            let other = other.filter(|_| class.waiting > 0);
            (class.first, class.last) = (other, other);
        }
        self.classes.retain(Class::has_calls);
    }

    pub(super) fn drop_waiters(&mut self) {
        self.classes.iter_mut().for_each(|class| (class.waiting, class.first, class.last) = (0, None, None));
        self.classes.retain(Class::has_calls);
    }

    /// Makes it what it will be once its server has run the errand.
    pub(super) fn anticipate(&mut self, errand: &Errand) {
        match errand {
            // A call that is no longer listed has ended, and is taken off already.
            Errand::Preempt(Preemption { call: Some(id), .. }) if self.find_active(*id).is_none() => {}
            Errand::Preempt(order) => {
                self.remove_active(&order.class, order.units.into(), order.call.as_slice());
                if order.call.is_none() {
                    self.change(&order.class, |class| class.newest.clear());
                }
            }
            Errand::Displace { call, .. } => self.remove_waiter(*call),
            // Its server may have filled the unit again, unaware of the letter.
            Errand::Release { .. } => {}
        }
    }

    /// The class and units of a listed call.
    pub(super) fn find_active(&self, id: u64) -> Option<(&str, u32)> {
        self.classes.iter().find_map(|class| Some((&*class.values, class.newest.iter().find(|call| call.0 == id)?.1)))
    }

    fn change(&mut self, values: &str, change: impl FnOnce(&mut Class)) {
        if self.classes.iter().all(|class| class.values != values) {
            self.classes.push(Class { values: values.to_owned(), ..Class::default() });
        }
        self.classes.iter_mut().find(|class| class.values == values).map(change);
        self.classes.retain(Class::has_calls);
    }
}

impl Class {
    fn has_calls(&self) -> bool {
        self.held > 0 || self.waiting > 0
    }

    fn list_no_more_than(&mut self, units: u64) {
        let mut listed = 0;
        self.newest.retain(|call| {
            listed += u64::from(call.1);
            listed <= units
        });
    }

    /// The class as the component takes it, with no active call listed and its waiters just arrived.
    pub(super) fn group(&self, now: u64) -> Group {
        let waiter = |call: Option<Listed>| call.map(|Listed(id, units)| Call { id, units, since: now });
        Group {
            class: self.values.clone(),
            held: self.held,
            newest_active: Vec::new(),
            waiting: self.waiting,
            first_waiter: waiter(self.first),
            last_waiter: waiter(self.last),
        }
    }
}
