//! A map that forgets what has not been touched for long, so that no input can fill the memory.

use rustc_hash::FxHashMap;

/// It holds the last 50,000 to 100,000 entries.
const HALF: usize = 50_000;

/// The newer half, then the older.
#[derive(Debug)]
pub(crate) struct Recent<T>([FxHashMap<u64, T>; 2]);

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self(Default::default())
    }
}

impl<T> Recent<T> {
    pub(crate) fn insert(&mut self, key: u64, value: T) {
        let [newer, older] = &mut self.0;
        if newer.len() >= HALF {
            std::mem::swap(newer, older);
            newer.clear();
        }
        newer.insert(key, value);
    }

    pub(crate) fn get(&self, key: u64) -> Option<&T> {
        self.0.iter().find_map(|half| half.get(&key))
    }

    pub(crate) fn remove(&mut self, key: u64) -> Option<T> {
        let [newer, older] = &mut self.0;
        let old = older.remove(&key);
        newer.remove(&key).or(old)
    }
}
