//! Decides where a pasted body ends, which Content-Length can suggest but not settle.

use super::{Line, header};
use crate::sip;

/// Appends the body to `message`, which holds the head, and returns how many lines it took.
pub(super) fn append(message: &mut String, following: &[Line]) -> usize {
    let declared = sip::content_length(message.as_bytes());
    let content_type = message.lines().find_map(header::content_type);
    let Some(first) = following.first() else { return 0 };
    let is_sdp = first.text.starts_with("v=");
    // Unless the body is text, a priority header here was parted from its head by a stray empty line.
    let is_text = content_type.as_ref().is_some_and(|it| it.starts_with("text/") || it.starts_with("message/"));
    let is_stray_header = header::is_priority(&first.text) && !is_text;
    if !is_sdp && (declared == Some(0) || content_type.is_none() || is_stray_header) {
        return 0;
    }
    let mut length = 0;
    let mut count = 0;
    for (index, line) in following.iter().enumerate() {
        let is_past_end = if is_sdp {
            line.text.get(1..2) != Some("=")
        } else {
            line.is_blank() && declared.is_none_or(|declared| length >= declared)
        };
        if is_past_end {
            break;
        }
        length += line.text.len() + 2;
        let fits_exactly = declared == Some(length) || declared == Some(length - 2);
        if !line.is_blank() || fits_exactly {
            count = index + 1;
        }
        if fits_exactly && !is_sdp {
            break;
        }
    }
    let head_length = message.len();
    message.extend(following.iter().take(count).flat_map(|line| [&line.text, "\r\n"]));
    // The body had no line end of its own.
    if count > 0 && declared == Some(message.len() - head_length - 2) {
        message.truncate(message.len() - 2);
    }
    count
}
