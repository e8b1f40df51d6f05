//! Recovers a head from the detail tree of Wireshark or `tshark -V`.

use super::{Line, escapes, header, margin};

const TRUNCATION_MARKS: [&str; 2] = ["[truncated]", "[…]"];

pub fn labels_start_line(prefix: &str) -> bool {
    prefix.ends_with("Request-Line: ") || prefix.ends_with("Status-Line: ")
}

/// Returns the header lines, and whether the tree left anything out.
pub(super) fn headers(tree: &[Line]) -> (Vec<Line>, bool) {
    let mut nodes = tree.iter().filter(|line| !line.is_blank()).map(|line| {
        let label = margin::undecorated(&line.text);
        // The mark of a shortened line comes with a space of its own.
        let padding = usize::from(TRUNCATION_MARKS.iter().any(|mark| label.starts_with(mark)));
        ((line.text.len() - label.len()).saturating_sub(padding), label, line.number)
    });
    let Some((parent, ..)) = nodes.find(|(_, label, _)| label.starts_with("Message Header")) else {
        return (Vec::new(), true);
    };
    let mut children = nodes.take_while(|&(depth, ..)| depth > parent).peekable();
    let header_depth = children.peek().map_or(0, |&(depth, ..)| depth);
    let mut headers = Vec::new();
    let mut is_incomplete = header_depth == 0;
    // Deeper nodes are Wireshark's own breakdown of a header.
    for (_, label, number) in children.filter(|&(depth, ..)| depth <= header_depth + 1) {
        let text = if let Some(shortened) = without_truncation_mark(label) {
            is_incomplete = true;
            // The last value is cut, and would look malformed.
            let whole_values = shortened.rsplit_once(',').filter(|_| header::is_priority(&shortened));
            let Some((whole_values, _)) = whole_values else { continue };
            escapes::unescape(whole_values)
        } else if label.starts_with('[') {
            is_incomplete |= label.contains("no colon");
            continue;
        } else {
            escapes::unescape(label)
        };
        headers.extend(text.lines().map(|text| Line::new(number, text)));
    }
    (headers, is_incomplete)
}

fn without_truncation_mark(label: &str) -> Option<String> {
    TRUNCATION_MARKS.iter().find_map(|mark| {
        let (before, after) = label.split_once(mark).filter(|(before, _)| !before.contains(':'))?;
        Some([before.trim_end(), after.trim_start()].concat())
    })
}
