//! The names of the counters, which a server registers once and keeps in its own statistics.

use rph_core::Ranked;
use rustc_hash::FxHashMap;

macro_rules! events {
    ($($event:ident $name:literal)*) => {
        /// The counters that every policy has. Each is its own place in the list.
        #[derive(Clone, Copy)]
        pub(crate) enum Event { $($event),* }
        const EVENTS: &[&str] = &[$($name),*];
    };
}

events! {
    Forwarded "forwarded"
    Changed "changed"
    Challenged "challenged"
    Rejected "rejected"
    Shed "shed"
    ResponsesChanged "responses_changed"
    Failures "failures"
    Reloads "reloads"
    ReloadErrors "reload_errors"
    PoolAdmitted "pool_admitted"
    PoolQueued "pool_queued"
    PoolRefused "pool_refused"
    PoolPreempted "pool_preempted"
    OtherForwarded "other_value_forwarded"
    OtherRefused "other_value_refused"
    Upheld "upheld"
    Unjudged "unjudged"
    ScriptMistakes "script_mistakes"
    PoolRestored "pool_restored"
    StoreUp "store_up"
    StoreDown "store_down"
    StoreEmptied "store_emptied"
    ServerLive "store_server_live"
    ServerSilent "store_server_silent"
    OverQuota "over_quota"
    EgressChanged "egress_changed"
    PoolTransferred "pool_transferred"
    TokensBelieved "tokens_believed"
    TokensFailed "tokens_failed"
    TokensSigned "tokens_signed"
    CertificatesFetched "certificates_fetched"
    CertificateErrors "certificate_errors"
    CertificateWaits "certificate_waits"
}

/// The counters of a server: some by outcome, and two for each value of its first policy.
#[derive(Debug)]
pub struct Counters {
    names: Vec<String>,
    /// The place of a value's `_forwarded`; its `_refused` comes next.
    by_value: FxHashMap<String, usize>,
}

impl Counters {
    pub(crate) fn new(values: &[Ranked]) -> Self {
        let mut names = Vec::from_iter(EVENTS.iter().map(|name| (*name).to_owned()));
        let mut by_value = FxHashMap::default();
        for Ranked { value, .. } in values {
            let stem = value.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            let forwarded = format!("{stem}_forwarded");
            let place = names.iter().position(|name| *name == forwarded).unwrap_or_else(|| {
                names.extend([forwarded, format!("{stem}_refused")]);
                names.len() - 2
            });
            by_value.insert(value.clone(), place);
        }
        Self { names, by_value }
    }

    /// Names such as `rejected` and `dsn_flash_forwarded`.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    #[inline]
    pub(crate) fn forwarded(&self, value: &str) -> usize {
        self.by_value.get(value).copied().unwrap_or(Event::OtherForwarded as usize)
    }

    pub(crate) fn refused(&self, value: &str) -> usize {
        self.by_value.get(value).map_or(Event::OtherRefused as usize, |place| place + 1)
    }
}
