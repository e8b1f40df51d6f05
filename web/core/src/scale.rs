//! Namespaces as ladders, each rung with its rank in words.

use rph_core::text::place_in_words;
use rph_core::{Namespace, Policy, registry};
use serde::Serialize;

#[derive(Serialize)]
pub struct Scale {
    name: String,
    algorithm: String,
    reference: Option<String>,
    /// The highest first.
    rungs: Vec<Rung>,
}

#[derive(Serialize)]
struct Rung {
    priority: String,
    place: String,
}

/// The registered namespaces, with a policy's own if there is one.
pub fn scales(policy: Option<&Policy>) -> Vec<Scale> {
    let namespaces = policy.map_or_else(registry, |policy| policy.namespaces().to_vec());
    namespaces.into_iter().map(Scale::new).collect()
}

impl Scale {
    fn new(Namespace { name, highest_first, algorithm, reference }: Namespace) -> Self {
        let count = highest_first.len();
        let rung = |(at, priority)| Rung { priority, place: place_in_words(at, count) };
        Self { name, algorithm, reference, rungs: highest_first.into_iter().enumerate().map(rung).collect() }
    }
}
