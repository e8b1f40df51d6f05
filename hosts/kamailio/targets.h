// SPDX-License-Identifier: GPL-2.0-or-later
// Where, and how, the script meant a queued call to go. It resumes from the transaction's copy of the request,
// which t_suspend does not bring up to date.

#ifndef RPH_TARGETS_H
#define RPH_TARGETS_H

#include <stdbool.h>

#include <modules/tm/h_table.h>

bool targets_keep(tm_cell_t *transaction, sip_msg_t *msg);
// Makes the call's further branches those of this process.
void targets_restore(tm_cell_t *transaction);

#endif
