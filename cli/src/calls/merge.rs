//! Reads several inputs side by side, and gives their messages in the order of their times.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::{Builder, scope};

use anyhow::{Result, anyhow};
use indicatif::ProgressBar;
use rph_reader::{Item, Message, Notice};

use crate::input::{self, Errors};

/// Each takes a thread and a descriptor.
const MOST_AT_A_TIME: usize = 256;
/// The messages that all readers together may be ahead by.
const MOST_AHEAD: usize = 256;

enum Read {
    Message(Message<'static>, Vec<u8>),
    Notice(Notice),
    End(Result<()>),
}

/// `visit` also gets the place of the item's file. An input without times comes whole, before those with times.
pub(super) fn each_item(
    files: &[PathBuf],
    errors: &mut Errors,
    mut visit: impl FnMut(usize, &Item, &ProgressBar) -> Result<()>,
) -> Result<()> {
    if let [only] = files {
        return errors.defer(input::each_item(only, |item, bar| visit(0, item, bar))).map(drop);
    }
    for (number, group) in files.chunks(MOST_AT_A_TIME).enumerate() {
        scope(|threads| {
            let start = |path| {
                let (sender, receiver) = sync_channel(MOST_AHEAD / group.len());
                Builder::new().spawn_scoped(threads, move || read_into(path, &sender)).map(|_| receiver)
            };
            let readers = group.iter().map(PathBuf::as_path).map(start).collect::<Result<Vec<_>, _>>()?;
            let bar = ProgressBar::hidden();
            merge(&readers, errors, |place, item| visit(number * MOST_AT_A_TIME + place, item, &bar))
        })?;
    }
    Ok(())
}

fn read_into(path: &Path, sender: &SyncSender<Read>) {
    let end = input::each_item_without_progress(path, |item, _| {
        let read = match item {
            Item::Message(message) => Read::Message(message.with_bytes(&[]), message.bytes.to_vec()),
            Item::Notice(notice) => Read::Notice(notice.clone()),
        };
        sender.send(read).map_err(|_| anyhow!("the run has ended"))
    });
    let _ = sender.send(Read::End(end));
}

fn merge(
    readers: &[Receiver<Read>],
    errors: &mut Errors,
    mut visit: impl FnMut(usize, &Item) -> Result<()>,
) -> Result<()> {
    let mut heads = std::collections::BTreeMap::new();
    let mut wanted = Vec::from_iter((0..readers.len()).rev());
    loop {
        while let Some(place) = wanted.pop() {
            match readers.get(place).and_then(|reader| reader.recv().ok()) {
                Some(Read::Message(message, bytes)) => _ = heads.insert((message.time, place), (message, bytes)),
                Some(Read::Notice(notice)) => visit(place, &Item::Notice(notice)).map(|()| wanted.push(place))?,
                Some(Read::End(end)) => _ = errors.defer(end)?,
                None => {}
            }
        }
        let Some(((_, place), (message, bytes))) = heads.pop_first() else { return Ok(()) };
        visit(place, &Item::Message(message.with_bytes(&bytes)))?;
        wanted.push(place);
    }
}
