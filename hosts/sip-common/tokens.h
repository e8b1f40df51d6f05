// SPDX-License-Identifier: GPL-2.0-or-later
// Signs each branch as its bytes leave, since only then are its values and parties final; and keeps what a
// decision says about a request's own tokens.

#ifndef RPH_TOKENS_H
#define RPH_TOKENS_H

#include "module.h"

struct cell;

// For scripts. It has the branch that is being built signed, or else all later ones. `sph` may be NULL.
int adapter_sign(struct sip_msg *msg, str *sph);
// At start-up: false if `sph` is not what rph_sign() takes.
bool tokens_check_sph(str sph);

// For a request's first decision. False if there is no memory.
bool tokens_keep_decision(struct sip_msg *msg, const rph_decision *decision);

// The Identity line for a request's bytes, or `s` NULL. A retransmission gets the same. A request that leaves
// statelessly has `branch` -1, and may have no `transaction`.
str tokens_line_for(struct cell *transaction, int branch, str bytes);

#endif
