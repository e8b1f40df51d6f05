// SPDX-License-Identifier: GPL-2.0-or-later
// Knows which peer is at each end of a branch, so that every message gets its `[[egress]]` table.
//
// A request is edited only as its bytes leave, since only then is its next hop known. The label and the
// address of each side of a call are kept with its dialog, as "1;ADDRESS;LABEL", where 1 is the version
// of that format.

#ifndef RPH_PEERS_H
#define RPH_PEERS_H

#include "facts.h"

struct dlg_cell;
struct record;

// For scripts. It labels the branch that is being built, or else all later ones.
int adapter_peer(struct sip_msg *msg, str *label);

static inline bool peers_matter(void)
{
    return rph_needs(enforcer) & RPH_APPLIES_EGRESS;
}

// Keeps the sides of a request's dialog with the request.
void peers_recall(struct sip_msg *msg);
// Adds who has sent a request, as its dialog knows.
void peers_add_sender(struct facts *facts, struct sip_msg *msg);
void peers_note_caller(struct dlg_cell *dialog, struct sip_msg *msg);
// For the response that tm has just matched.
void peers_note_callee(struct cell *transaction, struct sip_msg *response);
// Adds who has sent that response, and who gets it.
void peers_add_for_response(struct facts *facts, struct cell *transaction);

// Whom a message leaves for. Any member may be NULL.
struct recipient {
    struct cell *transaction;
    // What the call's dialog knows of that side.
    struct record *side;
    str label;
    struct ip_addr *address;
};

// A request that leaves statelessly has `branch` -1, and may have no `transaction` or `hop`.
struct recipient peers_for_request(struct cell *transaction, int branch, struct ip_addr *hop);
struct recipient peers_for_response(struct cell *transaction);
// Whether the message goes to another address than that of its side. Either party can cause that with a
// Contact, so the table for that address must then apply too.
bool peers_has_moved(const struct recipient *peer);
// As rph_egress. It goes by the side if there is one, and otherwise by the address.
const rph_text *peers_egress(const struct recipient *peer, rph_text bytes);

// A reference to the dialog that a transaction's initial request has made, or NULL.
struct dlg_cell *server_take_dialog_made_by(struct cell *transaction);
// The branch of the response that tm has just matched.
int server_answering_branch(void);

#endif
