// SPDX-License-Identifier: GPL-2.0-or-later
// What a script wishes for a branch: its peer's label, or that it be signed. In a branch route a wish is for
// that branch, and elsewhere for all later ones.

#ifndef RPH_WISHES_H
#define RPH_WISHES_H

#include "records.h"

// `text` is not empty. False if there is no memory.
bool wish_add(struct sip_msg *msg, enum kind kind, str text);
// The newest wish that holds for a branch, or `s` NULL. A request that leaves statelessly has `branch` -1.
str wish_for(struct cell *transaction, enum kind kind, int branch);
// Says that the branch that is being built has no wish of its own yet. One that was dropped may have left its.
void wish_begin_branch(struct cell *transaction, enum kind kind);

static const enum kind KINDS_OF_WISH[] = {PEER, SIGNING};
enum { WISH_KINDS = sizeof KINDS_OF_WISH / sizeof *KINDS_OF_WISH };

// Has wish_begin_branch called for each later branch for which a script has no such wish. False if it cannot.
bool server_watch_wishes(struct cell *transaction, enum kind kind);

#endif
