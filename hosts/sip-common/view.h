// SPDX-License-Identifier: GPL-2.0-or-later
// A message as it would leave, with the edits that the script has already asked for.
//
// Both servers keep edits in a list of "lumps" and show the script the message as received.
// Deciding on the view makes a second call harmless and keeps our lumps off the script's.

#ifndef RPH_VIEW_H
#define RPH_VIEW_H

#include "module.h"

// A stretch of the view: from the received message, or the text of a lump.
struct piece {
    size_t length;
    size_t offset;
    struct lump *added;
};

struct view {
    rph_text text;
    struct sip_msg *msg;
    // NULL if the view is the received message.
    struct piece *pieces;
    size_t piece_count;
};

bool view_open(struct view *view, struct sip_msg *msg);

// Turns a decision's edits, which are offsets into the view, into lumps.
bool view_edit(struct view *view, const rph_decision *decision);

// Whether the name of the header stands anywhere in a text.
bool mentions_priority(str text);

// `start`, then the lines with a priority header that the script has appended or inserted, but for those
// in `left_out`. It is in memory from malloc, or `s` NULL. What rewrites a received line in its place, as
// `subst` and pv_headers do, does not count.
str view_script_lines(struct sip_msg *msg, str left_out, str start);

// Undoes edits inside a priority line that is removed. The server would put their text at the start of
// the next header, and so destroy that.
void view_drop_orphans(struct sip_msg *msg);

void view_close(struct view *view);

#endif
