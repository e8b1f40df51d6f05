// SPDX-License-Identifier: GPL-2.0-or-later
// Holds each message to its decision where it leaves.
//
// A decision is applied as lumps, so that the script and other modules see it. But lumps can be lost,
// or be overridden from a copy of the message. So what was removed and set is also kept as an
// amendment, and the bytes of every branch, response and retransmission are checked against that.

#ifndef RPH_LAST_WORD_H
#define RPH_LAST_WORD_H

#include "view.h"

bool last_word_bind_transactions(void);
// For a request that has just arrived, before any script has seen it.
void last_word_begin(struct sip_msg *request);
// For a decision that lets a request through, before its edits are made.
bool last_word_prepare(struct view *view, const rph_decision *decision);
// Has a transaction's branches watched, and its responses capped if its request has been let through.
// The transaction may be NULL. It does no harm to call it again.
bool last_word_watch(struct cell *transaction, struct sip_msg *request);
// For a call that its pool has refused, so that a script which relays it all the same is reported.
void last_word_watch_refused(struct cell *transaction);

// Each of these is given the bytes that are about to leave. It gives those that must leave instead, in
// memory from pkg_malloc, or `s` NULL. If there is no memory, `len` is -1, and nothing may leave.

str last_word_on_branch(struct cell *transaction, int branch, str bytes);
// `request` is what the script works on, or NULL. `hop` is where the bytes go, or NULL if that is not known.
str last_word_on_stateless_request(struct sip_msg *request, struct ip_addr *hop, str bytes);
str last_word_on_response(struct cell *transaction, str bytes);
// For a response that is passed on although it matches no transaction.
str last_word_on_stray_response(struct ip_addr *hop, str bytes);

static inline bool is_response(str bytes)
{
    return bytes.len > 4 && strncasecmp(bytes.s, "SIP/", 4) == 0;
}

// Whether a callback may see the lumps of each branch.
bool server_can_watch_lumps(struct sip_msg *request);
// Has the branches of a transaction go through last_word_on_branch.
bool server_watch_branches(struct cell *transaction);

#endif
