//! Reads an input again for the messages of one call, which the first reading had no room to keep.

use std::io::{self, Read};

use rph_reader::Item;

use crate::entry::ListingEntry;
use crate::examiner::{Examiner, Fields, read_while};

const MOST_BYTES: usize = 16 << 20;

/// The message numbered `wanted`, and as many of `others` as there is room for.
pub fn look_up(input: impl Read, fields: &Fields, wanted: u64, mut others: Vec<u64>) -> io::Result<Vec<ListingEntry>> {
    others.sort_unstable();
    let last = others.last().map_or(wanted, |other| wanted.max(*other));
    let (mut examiner, mut entries, mut bytes) = (Examiner::new(fields), Vec::new(), 0);
    read_while(input, |item| {
        let Item::Message(message) = item else { return Ok(true) };
        // Every message is examined, since findings and decisions rest on earlier ones.
        let examined = examiner.examine(&message)?;
        let number = examined.number;
        if number == wanted || bytes < MOST_BYTES && others.binary_search(&number).is_ok() {
            let entry = examiner.entry(&message, examined);
            bytes += entry.size();
            entries.push(entry);
        }
        Ok(number < last)
    })?;
    Ok(entries)
}
