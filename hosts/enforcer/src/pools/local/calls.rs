//! The calls of one pool: for each class, the active and the waiting ones in linked lists.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rph_core::{Call, Group};
use rustc_hash::FxBuildHasher;

use super::history::Histories;
use crate::memory::{SharedMap, SharedVec, push};
use crate::pools::{Entry, Holder, Kept, Key, Label, Standing};
use crate::{Error, Memory};

pub(super) struct Calls {
    by_id: SharedMap<u64, Node>,
    by_key: SharedMap<Key, u64>,
    /// A dialog and a call that it holds. A dialog has several only if a caller reuses its tags.
    by_dialog: HashTable<(u64, u64), Memory>,
    /// A class keeps its place while it has calls.
    classes: SharedVec<Class>,
    pub histories: Histories,
    has_grown: bool,
}

struct Node {
    entry: Entry,
    class: usize,
    older: Option<u64>,
    newer: Option<u64>,
    /// Each with the class that it came with.
    holders: SharedVec<(Holder, SharedVec<u8>)>,
    call_id: SharedVec<u8>,
    is_answered: bool,
}

impl Node {
    fn with_holders(&self) -> (Entry, Vec<Holder>) {
        (self.entry, self.holders.iter().map(|(holder, _)| *holder).collect())
    }
}

struct Class {
    name: SharedVec<u8>,
    /// Its place among the histories.
    history: usize,
    active: List,
    waiting: List,
}

#[derive(Default)]
struct List {
    oldest: Option<u64>,
    newest: Option<u64>,
    calls: u32,
    units: u64,
}

impl Calls {
    pub(super) fn new(memory: Memory) -> Self {
        Self {
            by_id: SharedMap::with_hasher_in(FxBuildHasher, memory),
            by_key: SharedMap::with_hasher_in(FxBuildHasher, memory),
            by_dialog: HashTable::new_in(memory),
            classes: SharedVec::new_in(memory),
            histories: Histories::new(memory),
            has_grown: false,
        }
    }

    pub(super) fn note_peaks(&mut self) {
        if std::mem::take(&mut self.has_grown) {
            self.histories.note_peaks(self.classes.iter().map(|class| (class.history, class.active.units)));
        }
    }

    pub(super) fn note_wait(&mut self, id: u64, now: u64) {
        if let Some(node) = self.by_id.get(&id).filter(|node| node.entry.standing == Standing::Waiting)
            && let Some(class) = self.classes.get(node.class)
        {
            self.histories.note_wait(class.history, now.saturating_sub(node.entry.call.since));
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.by_id.is_empty()
    }

    pub(super) fn has_waiters(&self) -> bool {
        self.classes.iter().any(|class| class.waiting.calls > 0)
    }

    pub(super) fn standing(&self, id: u64) -> Option<Standing> {
        Some(self.by_id.get(&id)?.entry.standing)
    }

    pub(super) fn find(&self, key: Key) -> Option<Entry> {
        Some(self.by_id.get(self.by_key.get(&key)?)?.entry)
    }

    pub(super) fn kept(&self, id: u64) -> Option<Kept> {
        let node = self.by_id.get(&id)?;
        let (entry, holders) = node.with_holders();
        Some(Kept { entry, class: String::from_utf8_lossy(&self.classes.get(node.class)?.name).into_owned(), holders })
    }

    pub(super) fn of(&self, dialog: u64) -> impl Iterator<Item = u64> {
        self.by_dialog.iter_hash(hash(dialog)).filter(move |pair| pair.0 == dialog).map(|pair| pair.1)
    }

    pub(super) fn groups(&self, units: u64) -> Vec<Group> {
        let node = |id: Option<u64>| self.by_id.get(&id?);
        let group = |class: &Class| {
            let (mut newest_active, mut listed, mut next) = (Vec::<Call>::new(), 0, class.active.newest);
            while listed < units
                && let Some(found) = node(next)
            {
                newest_active.push(found.entry.call);
                (listed, next) = (listed + u64::from(found.entry.call.units), found.older);
            }
            Group {
                class: String::from_utf8_lossy(&class.name).into_owned(),
                held: class.active.units,
                newest_active,
                waiting: class.waiting.calls,
                first_waiter: node(class.waiting.oldest).map(|found| found.entry.call),
                last_waiter: node(class.waiting.newest).map(|found| found.entry.call),
            }
        };
        self.classes.iter().filter(|class| !class.is_empty()).map(group).collect()
    }

    pub(super) fn insert(&mut self, class: &str, entry: Entry, holder: Holder) -> Result<(), Error> {
        let memory = *self.classes.allocator();
        let mut holders = SharedVec::new_in(memory);
        holders.try_reserve_exact(1).map_err(|_| Error::OutOfMemory)?;
        holders.push((holder, memory.copy(class.as_bytes())?));
        let (class, id) = (self.class_named(class)?, entry.call.id);
        self.by_id.try_reserve(1).and(self.by_key.try_reserve(1)).map_err(|_| Error::OutOfMemory)?;
        self.index(holder.dialog, id)?;
        self.by_key.insert(entry.key, id);
        let call_id = SharedVec::new_in(memory);
        self.by_id.insert(id, Node { entry, class, older: None, newer: None, holders, call_id, is_answered: false });
        self.link(id);
        Ok(())
    }

    /// Without memory for it, the call's log lines go without.
    pub(super) fn set_call_id(&mut self, id: u64, call_id: &[u8]) {
        if let (Some(node), Ok(copy)) = (self.by_id.get_mut(&id), self.classes.allocator().copy(call_id)) {
            node.call_id = copy;
        }
    }

    pub(super) fn label(&self, id: u64) -> Option<Label> {
        self.by_id.get(&id).map(|node| Label { call_id: node.call_id.to_vec(), is_answered: node.is_answered })
    }

    pub(super) fn join(&mut self, id: u64, class: &str, holder: Holder, most: usize) -> Result<bool, Error> {
        let Some(node) = self.by_id.get_mut(&id).filter(|node| node.holders.len() < most) else { return Ok(false) };
        if node.holders.iter().all(|(known, _)| known.dialog != holder.dialog) {
            push(&mut node.holders, (holder, self.classes.allocator().copy(class.as_bytes())?))?;
            self.index(holder.dialog, id)
                .inspect_err(|_| _ = self.by_id.get_mut(&id).map(|node| node.holders.pop()))?;
        }
        Ok(true)
    }

    pub(super) fn shared(&self, dialog: u64) -> Vec<u64> {
        self.of(dialog).filter(|id| self.by_id.get(id).is_some_and(|node| node.holders.len() > 1)).collect()
    }

    pub(super) fn own_classes(&self, id: u64) -> Vec<String> {
        let holders = self.by_id.get(&id).into_iter().flat_map(|node| &node.holders);
        holders.map(|(_, class)| String::from_utf8_lossy(class).into_owned()).collect()
    }

    pub(super) fn move_to_class(&mut self, id: u64, class: &str) -> Result<(), Error> {
        let class = self.class_named(class)?;
        if self.by_id.get(&id).is_some_and(|node| node.class != class) {
            self.unlink(id);
            self.by_id.get_mut(&id).into_iter().for_each(|node| node.class = class);
            self.link(id);
        }
        Ok(())
    }

    pub(super) fn forget_keys(&mut self, dialog: u64) {
        for (_, id) in self.by_dialog.iter_hash(hash(dialog)).filter(|pair| pair.0 == dialog) {
            if let Some(node) = self.by_id.get_mut(id) {
                node.is_answered = true;
                forget_key(&mut self.by_key, node);
            }
        }
    }

    pub(super) fn start(&mut self, id: u64) -> Option<(Entry, Vec<Holder>)> {
        self.unlink(id)?;
        let node = self.by_id.get_mut(&id)?;
        let was = node.with_holders();
        node.entry.standing = Standing::Active;
        self.link(id).map(|()| was)
    }

    pub(super) fn remove(&mut self, id: u64) -> Option<(Entry, Vec<Holder>)> {
        self.unlink(id)?;
        let node = self.by_id.remove(&id)?;
        forget_key(&mut self.by_key, &node);
        for (holder, _) in &node.holders {
            let found = self.by_dialog.find_entry(hash(holder.dialog), |pair| *pair == (holder.dialog, id));
            let _ = found.map(|entry| entry.remove());
        }
        Some(node.with_holders())
    }

    pub(super) fn leave(&mut self, dialog: u64) -> Vec<(Entry, Holder)> {
        let mut removed = Vec::new();
        while let Ok(found) = self.by_dialog.find_entry(hash(dialog), |pair| pair.0 == dialog) {
            let ((_, id), _) = found.remove();
            let Some(holders) = self.by_id.get_mut(&id).map(|node| &mut node.holders) else { continue };
            match **holders {
                [(last, _)] => removed.extend(self.remove(id).map(|(entry, _)| (entry, last))),
                _ => holders.retain(|(holder, _)| holder.dialog != dialog),
            }
        }
        removed
    }

    fn index(&mut self, dialog: u64, id: u64) -> Result<(), Error> {
        let rehash = |pair: &(u64, u64)| hash(pair.0);
        self.by_dialog.try_reserve(1, rehash).map_err(|_| Error::OutOfMemory)?;
        self.by_dialog.insert_unique(hash(dialog), (dialog, id), rehash);
        Ok(())
    }

    fn class_named(&mut self, name: &str) -> Result<usize, Error> {
        if let Some(place) = self.classes.iter().position(|class| *class.name == *name.as_bytes()) {
            return Ok(place);
        }
        let (history, name) = (self.histories.place_for(name)?, self.classes.allocator().copy(name.as_bytes())?);
        if let Some((place, unused)) = self.classes.iter_mut().enumerate().find(|(_, class)| class.is_empty()) {
            (unused.name, unused.history) = (name, history);
            return Ok(place);
        }
        push(&mut self.classes, Class { name, history, active: List::default(), waiting: List::default() })?;
        Ok(self.classes.len() - 1)
    }

    fn link(&mut self, id: u64) -> Option<()> {
        self.has_grown = true;
        let node = self.by_id.get_mut(&id)?;
        let list = self.classes.get_mut(node.class)?.list(node.entry.standing);
        (list.calls, list.units) = (list.calls + 1, list.units + u64::from(node.entry.call.units));
        (node.older, node.newer) = (list.newest.replace(id), None);
        match node.older {
            Some(older) => self.by_id.get_mut(&older)?.newer = Some(id),
            None => list.oldest = Some(id),
        }
        Some(())
    }

    fn unlink(&mut self, id: u64) -> Option<()> {
        let Node { entry, class, older, newer, .. } = *self.by_id.get(&id)?;
        let list = self.classes.get_mut(class)?.list(entry.standing);
        (list.calls, list.units) = (list.calls - 1, list.units - u64::from(entry.call.units));
        match older {
            Some(older) => self.by_id.get_mut(&older)?.newer = newer,
            None => list.oldest = newer,
        }
        match newer {
            Some(newer) => self.by_id.get_mut(&newer)?.older = older,
            None => list.newest = older,
        }
        Some(())
    }
}

impl Class {
    fn is_empty(&self) -> bool {
        self.active.calls == 0 && self.waiting.calls == 0
    }

    fn list(&mut self, standing: Standing) -> &mut List {
        match standing {
            Standing::Active => &mut self.active,
            Standing::Waiting => &mut self.waiting,
        }
    }
}

/// By now the key may be a later call's.
fn forget_key(by_key: &mut SharedMap<Key, u64>, node: &Node) {
    if by_key.get(&node.entry.key) == Some(&node.entry.call.id) {
        by_key.remove(&node.entry.key);
    }
}

fn hash(dialog: u64) -> u64 {
    FxBuildHasher.hash_one(dialog)
}
