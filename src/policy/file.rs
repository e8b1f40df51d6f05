//! The policy file as it is written. The doc comments are the JSON Schema's descriptions.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::lenient::{Field, OneOrMany, Scalar};
use super::rules::Condition;
use crate::registry::Algorithm;

pub(super) type List = Field<Vec<Field<String>>>;
pub(super) type Map<T> = Field<BTreeMap<Field<String>, Field<T>>>;
pub(super) type Attributes = BTreeMap<Field<String>, Field<Scalar>>;

/// Declares tables whose keys are all checked later, so that one mistake hides no other.
macro_rules! tables {
    ($($(#[doc = $doc:literal])* $name:ident requires $required:tt { $($fields:tt)* })*) => {$(
        $(#[doc = $doc])*
        #[derive(Debug, Default, Deserialize)]
        #[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(extend("required" = $required)))]
        #[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
        pub(super) struct $name { $($fields)* }
    )*};
}

/// Declares the tables that take a caller's conditions, with the keys that only they have.
macro_rules! rule_tables {
    ($($(#[doc = $doc:literal])* $name:ident requires $required:tt { $($fields:tt)* })*) => {$(
        tables! {
            $(#[doc = $doc])*
            $name requires $required {
                /// Its name in explanations and logs.
                pub name: Field<String>,
                /// Says that it has no condition on purpose.
                pub anyone: Field<bool>,
                /// Patterns for the authenticated caller, such as `*@example.mil`.
                pub users: List,
                /// Addresses or networks that the request comes from.
                pub sources: List,
                /// Patterns for the Request-URI, such as `710*` or `urn:service:sos`.
                pub to: List,
                /// Request methods.
                pub methods: List,
                /// Values of the `Priority` header, such as `psap-callback`.
                pub priority_header: List,
                /// Patterns for the URI in the `To` header, which anyone can write.
                pub to_header: List,
                /// Parameters of a `Contact`, such as `sos` or `reg-type=sos`.
                pub contact_parameters: List,
                /// Names in the fact `group`, which the server's script looks up.
                pub groups: List,
                /// Service provider codes, of which one must have signed an `rph` token for the value.
                pub signed_by: List,
                /// It gives no more than the caller's level in the fact `entitled`.
                pub entitled: Field<bool>,
                $($fields)*
            }
        }

        impl $name {
            pub(super) fn conditions(&self) -> Conditions<'_> {
                let lists = [
                    &self.users,
                    &self.sources,
                    &self.to,
                    &self.methods,
                    &self.priority_header,
                    &self.to_header,
                    &self.contact_parameters,
                    &self.groups,
                    &self.signed_by,
                ];
                Conditions { name: &self.name, anyone: &self.anyone, entitled: self.entitled.or_default(), lists }
            }
        }
    )*};
}

macro_rules! choices {
    ($($name:ident { $($variants:tt)* })*) => {$(
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
        #[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
        #[serde(rename_all = "kebab-case")]
        pub(crate) enum $name { $($variants)* }
    )*};
}

/// What grants and marks have in common. The lists are in the order of `Condition::ALL`.
pub(super) struct Conditions<'a> {
    pub name: &'a Field<String>,
    pub anyone: &'a Field<bool>,
    pub entitled: bool,
    pub lists: [&'a List; Condition::ALL.len()],
}

tables! {
    /// An rph policy: who may claim which Resource-Priority, and who gets the line.
    File requires ["version", "order"] {
        /// The version of this format: 1.
        pub version: Field<u32>,
        /// All that this element understands, the highest first: values, namespaces, or lists of
        /// either that share ranks.
        pub order: Field<Vec<Field<OneOrMany>>>,
        /// Addresses or networks whose `P-Asserted-Identity` is believed.
        pub trusted_peers: List,
        /// What `Accept-Resource-Priority` lists.
        pub advertise: Field<Advertise>,
        /// Decide, count and log, but change and refuse nothing.
        pub dry_run: Field<bool>,
        /// Which decisions a server logs. The default is `none`, or `changes` in a dry run.
        pub log: Field<Log>,
        /// At the last hop, tell a phone only "Generic Preemption" (RFC 4411 §5.3).
        pub generic_preemption_reason: Field<bool>,
        /// Local namespaces, and other algorithms for registered ones.
        pub namespace: Map<Namespace>,
        /// Who may claim what. Grants add up; nothing is granted by default.
        pub grant: Field<Vec<Field<Grant>>>,
        /// Values that this element puts on requests.
        pub mark: Field<Vec<Field<Mark>>>,
        /// What each peer may see. The first table that meets a peer applies.
        pub egress: Field<Vec<Field<Egress>>>,
        /// Named values for scripts, such as `dscp`: for a value, for a namespace, or for `none`.
        pub attributes: Map<Attributes>,
        /// How `rph` tokens are compared with their requests.
        pub tokens: Field<Tokens>,
        /// What a wrong claim gets.
        pub on: Field<On>,
        /// Options for equipment built to the RFC's drafts.
        pub compatibility: Field<Compatibility>,
        /// Trunks, lines or bandwidth that calls compete for.
        pub pool: Map<Pool>,
        /// A request rate to hold by shedding the lowest ranks first.
        pub overload: Field<Overload>,
    }

    /// A namespace.
    Namespace requires [] {
        /// A local namespace's priorities, the highest first.
        pub highest_first: List,
        /// What its calls do when a pool is full.
        pub algorithm: Field<Algorithm>,
    }

    /// How much each identity, or each address without one, may use a grant.
    Quota requires [] {
        /// Calls at one time.
        pub calls: Field<u32>,
        /// Requests in any minute.
        pub per_minute: Field<u32>,
    }

    /// What some peers may see of a message's values.
    Egress requires ["name"] {
        /// Its name in explanations.
        pub name: Field<String>,
        /// It meets every peer that no earlier table meets.
        pub anyone: Field<bool>,
        /// Labels that the server's script gives with `rph_peer`.
        pub peers: List,
        /// The peers' addresses or networks.
        pub next_hops: List,
        /// Namespaces that they do not see.
        pub remove: List,
        /// The only namespaces that they see, beside what is translated.
        pub keep: List,
        /// What they see in the place of some values, as in `"dsn.flash" = "q735.1"`.
        pub translate: Map<String>,
    }

    /// How `rph` tokens (RFC 8443) are compared with their requests.
    Tokens requires [] {
        /// Seconds by which a token's time may differ from ours, at most 3600. The default is 60.
        pub max_age: Field<u32>,
        /// Whom a token names as the caller.
        pub caller: Field<TokenCaller>,
    }

    /// What a wrong claim gets.
    On requires [] {
        /// A value that the caller is not granted.
        pub unauthorized: Field<OnUnauthorized>,
        /// A value that the caller is not granted, when nobody has authenticated them.
        pub unauthenticated: Field<OnUnauthenticated>,
        /// A value for which a token is needed, and is missing or fails.
        pub bad_token: Field<OnBadToken>,
        /// A header that breaks the grammar.
        pub malformed: Field<OnMalformed>,
        /// A value of one of our namespaces that is not in `order`.
        pub unknown_value: Field<OnUnknownValue>,
        /// Any request, if the component traps or runs too long.
        pub failure: Field<OnFailure>,
    }

    /// Options for equipment built to the RFC's drafts.
    Compatibility requires [] {
        /// With the option tag, any value that is not understood gets 417.
        pub strict: Field<bool>,
        /// A 403 lists the values that the caller may use.
        pub list_on_403: Field<bool>,
        /// Responses carry the request's selected value.
        pub echo: Field<bool>,
    }

    /// Units that calls compete for.
    Pool requires ["capacity"] {
        /// How many units there are.
        pub capacity: Field<u32>,
        /// What the units stand for, which decides the refusal.
        pub kind: Field<PoolKind>,
        /// Values or namespaces whose calls are never preempted.
        pub protect: List,
        /// A call preempts only calls of its own namespace.
        pub preempt_within_namespace: Field<bool>,
        /// The cause in a preempted call's `Reason` (RFC 4411): 1, 2 or 4.
        pub cause: Field<u32>,
        /// Units that only higher calls may take.
        pub reserve: Field<Vec<Field<Reserve>>>,
        /// How many calls may wait in a queue that does not say. The default is 32.
        pub depth: Field<u32>,
        /// How many seconds a call may wait in a queue that does not say. The default is 30.
        pub max_wait: Field<f64>,
        /// How many calls may wait in all queues together.
        pub total_depth: Field<u32>,
        /// Calls without priority wait too, behind all others.
        pub queue_ordinary: Field<bool>,
        /// Seconds between one 182 and the next, at most 60.
        pub repeat_182: Field<f64>,
        /// Queues that values share, or that have limits of their own.
        pub queue: Field<Vec<Field<Queue>>>,
    }

    /// Units that only higher calls may take.
    Reserve requires ["units", "at-least"] {
        /// How many.
        pub units: Field<u32>,
        /// The lowest value that may take them.
        pub at_least: Field<String>,
    }

    /// One queue, first come first served.
    Queue requires ["values"] {
        /// The values or namespaces that wait in it.
        pub values: List,
        /// How many calls may wait.
        pub depth: Field<u32>,
        /// How many seconds a call may wait.
        pub max_wait: Field<f64>,
    }

    /// Sheds the lowest ranks when too many requests come. Without `rate`, it goes by how long they wait.
    Overload requires [] {
        /// How many seconds requests may wait for a worker before any is shed. Without `rate`, the default is 0.2.
        pub max_delay: Field<f64>,
        /// Requests a second, whatever the load.
        pub rate: Field<u32>,
        /// How many requests without priority may come at once. The default is a fifth of `rate`,
        /// and at least 8.
        pub burst: Field<u32>,
    }
}

rule_tables! {
    /// Lets callers who meet all its conditions claim values.
    Grant requires ["up-to"] {
        /// The highest value in each namespace; lower ones of that namespace are included.
        pub up_to: List,
        /// Beyond it, a claim counts as unauthorized.
        pub quota: Field<Quota>,
    }

    /// Puts a value on initial requests that meet all its conditions.
    Mark requires ["value"] {
        /// The value.
        pub value: Field<String>,
        /// It takes the place of the caller's own value of that namespace.
        pub replace: Field<bool>,
        /// The request is never refused over its priority header: what is wrong is removed.
        pub repair: Field<bool>,
    }
}

choices! {
    Advertise {
        /// Every value in `order`.
        #[default]
        All,
        /// Those that the caller is granted.
        Granted,
        /// The header is not sent.
        None,
    }

    Log {
        /// Only failures of the component.
        #[default]
        None,
        /// Requests that are changed, refused or challenged.
        Changes,
        /// Every request.
        All,
    }

    OnUnauthorized {
        /// 403.
        #[default]
        Reject,
        /// Lower it to the caller's highest in that namespace, or remove it.
        Downgrade,
        /// Remove it.
        Strip,
    }

    OnUnauthenticated {
        /// Ask for credentials, if a grant names users.
        #[default]
        Challenge,
        /// Never ask: treat the value as unauthorized.
        Unauthorized,
    }

    OnBadToken {
        /// Treat the value as unauthorized.
        #[default]
        Unauthorized,
        /// 428, 436, 437, 438 or 403, as RFC 8224 says.
        Reject,
    }

    TokenCaller {
        /// The one in `From`.
        #[default]
        From,
        /// The one in `P-Asserted-Identity`, or else in `From`.
        Asserted,
    }

    OnMalformed {
        /// 400.
        #[default]
        Reject,
        /// Remove it.
        Strip,
    }

    OnUnknownValue {
        /// Leave it in the request, without priority here.
        #[default]
        Pass,
        /// Remove it.
        Strip,
        /// 417.
        Reject,
    }

    OnFailure {
        /// It goes on as an ordinary call, without its priority header.
        #[default]
        Strip,
        /// 503.
        Reject,
    }

    PoolKind {
        /// Trunks or bandwidth: 488 with `Warning: 370`.
        #[default]
        Trunk,
        /// A phone's lines: 486.
        Lines,
        /// Signalling load: 503.
        Signalling,
    }
}

/// The policy file's JSON Schema, for editors.
#[cfg(feature = "schema")]
pub fn schema() -> impl serde::Serialize {
    schemars::generate::SchemaSettings::draft07().into_generator().into_root_schema_for::<File>()
}
