// SPDX-License-Identifier: GPL-2.0-or-later
// What $rph(...) shows: the decision on a request, its call, and the answer to the last question.

#ifndef RPH_VARIABLES_H
#define RPH_VARIABLES_H

#include "transactions.h"

struct dlg_cell;

// Reads the name between the brackets. False, with a line in the log, for an unknown one.
bool variable_named(pv_spec_t *spec, const str *name);
int variable_to_script(struct sip_msg *msg, pv_param_t *param, pv_value_t *value);
// The values with which the request has been let through; `s` is NULL if it has not.
str variables_forwarded_values(struct sip_msg *msg);
// The same for the request of a transaction.
str variables_transaction_values(struct cell *transaction);
// `judged` is the text that the decision was made for.
bool variables_keep_decision(struct sip_msg *msg, rph_text judged, const rph_decision *decision);
// Takes the answer over.
void variables_keep_answer(struct sip_msg *msg, const rph_answer *answer);

struct stand_in {
    char *state, *claimed;
};

// Has every route see another call's values, and why it ends, until variables_stand_down. Gives what
// that needs. `dialog` may be NULL.
struct stand_in variables_stand_in(struct dlg_cell *dialog, rph_text reason);
void variables_stand_down(struct stand_in before);

// Whether the server has made the message up, to run a route that no message has caused.
bool server_has_made_up(struct sip_msg *msg);

#endif
