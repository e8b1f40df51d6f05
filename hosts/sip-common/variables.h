// SPDX-License-Identifier: GPL-2.0-or-later
// What $rph(...) shows: the decision on a request, and the answer to the last question.

#ifndef RPH_VARIABLES_H
#define RPH_VARIABLES_H

#include "module.h"

enum variable { VAR_ACTION, VAR_RANK, VAR_REASON, VAR_VALUE, VAR_VALUES, VAR_RESULT, VAR_CODE, VAR_COUNT };

// -1 for an unknown name.
int variable_named(const str *name);
int variable_to_script(struct sip_msg *msg, pv_param_t *param, pv_value_t *value);
// The values with which the request has been let through; `s` is NULL if it has not.
str variables_forwarded_values(struct sip_msg *msg);
// The same for the request of a transaction.
str variables_transaction_values(struct cell *transaction);
bool variables_keep_decision(struct sip_msg *msg, const rph_decision *decision);
// Takes the answer over.
void variables_keep_answer(struct sip_msg *msg, const rph_answer *answer);

// Has every route see another call's values, and why it ends, until variables_stand_down. Gives what
// that needs.
char *variables_stand_in(str values, rph_text reason);
void variables_stand_down(char *before);

#endif
