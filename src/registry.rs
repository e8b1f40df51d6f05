//! The namespaces of IANA's Resource-Priority registry, and a policy's own.

use serde::Deserialize;

use crate::Namespace;
use crate::text::{one_of, suggest};

/// What a namespace does when resources run out (§4.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Algorithm {
    /// A call may end lower ones.
    Preemption,
    /// A call waits for a line.
    Queue,
}

impl Algorithm {
    pub(crate) const fn name(self) -> &'static str {
        match self {
            Self::Preemption => "preemption",
            Self::Queue => "queue",
        }
    }
}

/// The namespaces that IANA has registered, in the registry's order.
pub fn registry() -> Vec<Namespace> {
    use Algorithm::{Preemption, Queue};
    let entry = |name: &str, algorithm: Algorithm, rfc: &str, values: &str| Namespace {
        name: name.to_owned(),
        highest_first: values.split(' ').map(str::to_owned).collect(),
        algorithm: algorithm.name().to_owned(),
        reference: Some(format!("RFC {rfc}")),
    };
    let precedence = "flash-override flash immediate priority routine";
    let mut all = vec![
        entry("dsn", Preemption, "4412", precedence),
        entry("drsn", Preemption, "4412", &format!("flash-override-override {precedence}")),
        entry("q735", Preemption, "4412", "0 1 2 3 4"),
        entry("ets", Queue, "4412", "0 1 2 3 4"),
        entry("wps", Queue, "4412", "0 1 2 3 4"),
    ];
    for network in ["dsn", "drsn", "rts", "crts"] {
        for domain in 0..10 {
            let name = format!("{network}-00000{domain}");
            all.push(entry(&name, Preemption, "5478", "9 8 7 6 5 4 3 2 1 0"));
        }
    }
    let push_to_talk = "15 14 13 12 11 10 9 8 7 6 5 4 3 2 1 0";
    all.push(entry("esnet", Queue, "7135", "4 3 2 1 0"));
    all.push(entry("mcpttp", Preemption, "8101", push_to_talk));
    all.push(entry("mcpttq", Queue, "8101", push_to_talk));
    all
}

/// The registered namespaces and the local ones.
#[derive(Clone, Debug)]
pub(crate) struct Catalog(pub Vec<Namespace>);

impl Catalog {
    pub(crate) fn registered() -> &'static Self {
        static REGISTERED: std::sync::OnceLock<Catalog> = std::sync::OnceLock::new();
        REGISTERED.get_or_init(|| Self(registry()))
    }

    pub(crate) fn namespace(&self, name: &str) -> Option<&Namespace> {
        self.0.iter().find(|namespace| namespace.name == name)
    }

    /// A value's namespace, and its place there counted from the highest.
    pub(crate) fn value(&self, value: &str) -> Option<(&Namespace, usize)> {
        let (name, priority) = value.split_once('.')?;
        let namespace = self.namespace(name)?;
        Some((namespace, namespace.highest_first.iter().position(|known| known == priority)?))
    }

    /// The place alone, of a value as it stands in a message.
    pub(crate) fn place(&self, value: &[u8]) -> Option<usize> {
        Some(self.value(&str::from_utf8(value).ok()?.to_ascii_lowercase())?.1)
    }

    /// The likely fix for a value or namespace that is not in the catalog.
    pub(crate) fn help(&self, typed: &str) -> Option<String> {
        let Some((name, priority)) = typed.split_once('.') else {
            return suggest(typed, self.0.iter().map(|namespace| &namespace.name));
        };
        let Some(namespace) = self.namespace(name) else {
            let has_priority = |n: &&Namespace| n.highest_first.iter().any(|p| p == priority);
            let values = self.0.iter().filter(has_priority);
            return suggest(typed, values.map(|namespace| format!("{}.{priority}", namespace.name)))
                .or_else(|| self.help(name));
        };
        // One number is no closer to the intended one than another.
        let worded = !priority.bytes().all(|byte| byte.is_ascii_digit());
        let values = Vec::from_iter(values_of(namespace));
        suggest(typed, values.iter().filter(|_| worded))
            .or_else(|| Some(format!("from highest to lowest, use {}", one_of(&values))))
    }
}

/// A namespace's values in full, the highest first.
pub(crate) fn values_of(namespace: &Namespace) -> impl Iterator<Item = String> {
    namespace.highest_first.iter().map(|priority| format!("{}.{priority}", namespace.name))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_registry_is_complete() {
        let registry = super::registry();
        assert_eq!(registry.len(), 48);
        assert_eq!(registry.iter().flat_map(super::values_of).count(), 463);
    }
}
