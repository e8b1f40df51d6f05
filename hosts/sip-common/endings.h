// SPDX-License-Identifier: GPL-2.0-or-later
// Ends the calls that a pool preempts or gives up on, and tells the script.

#ifndef RPH_ENDINGS_H
#define RPH_ENDINGS_H

#include "transactions.h"

struct dlg_cell;

// Follows the INVITE of an admitted call until its answer is out or its transaction is gone.
bool endings_watch(struct cell *transaction, uint64_t dialog);
// Ends another call, from within the newcomer's route if that is on this server.
void endings_preempt(const rph_order *order);
// Sends a waiting call the refusal of its order.
void endings_give_up(const rph_order *order);

// Parses a request that came from nowhere. `bytes` has a NUL after it, and must outlast `msg`.
bool parse_made_up_request(struct sip_msg *msg, str bytes);

// A dialog as a request from its caller would name it.
struct parties {
    str call_id, from_uri, from_tag, to_uri, to_tag;
};

// A reference to a dialog that has not ended, or NULL.
struct dlg_cell *server_take_dialog(uint64_t number);
void server_return_dialog(struct dlg_cell *dialog);
bool server_is_answered(struct dlg_cell *dialog);
// `to_tag` is empty unless `is_answered`.
struct parties server_parties(struct dlg_cell *dialog, bool is_answered);
// Sends BYE with the header lines on both legs. False if either could not be sent.
bool server_send_byes(struct dlg_cell *dialog, str headers);
// Sends an unanswered call the reply, if it has a status. Then, as its fate says, it cancels the call's
// branches, resumes it, or drops it.
void server_carry_out(const rph_order *order, const rph_reply *reply);
bool server_has_ended_route(void);
// Runs it with `dialog` as the current one, and leaves the state of the running script as it was.
void server_run_ended_route(struct dlg_cell *dialog, struct sip_msg *msg);

#endif
