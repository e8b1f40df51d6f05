// SPDX-License-Identifier: GPL-2.0-or-later
// Carries out the orders of the pools.

#ifndef RPH_ADMISSION_H
#define RPH_ADMISSION_H

#include "module.h"

struct dlg_cell;

// `waiter` goes to server_suspend; with NULL, the call cannot wait.
int adapter_admit(struct sip_msg *msg, str *pool, int units, void *waiter);
// `pool` is NULL for all.
int adapter_release(struct sip_msg *msg, str *pool);
void adapter_dialog_ended(uint64_t dialog);
// Carries out what is due for waiting calls, and other servers' preemptions. Gives the microseconds
// until the next, or -1.
int64_t adapter_serve_queues(void);

// Makes sure of a transaction and a dialog whose answer and end are reported; if it cannot, `holder`
// stays zero. STOP for a retransmission, and FAILED for a call that is already over.
int server_hold(struct sip_msg *msg, rph_holder *holder);
// A reference to the dialog with these tags, in either order; or NULL.
struct dlg_cell *server_find_dialog(str call_id, str from_tag, str to_tag);
// 0 if the request has none.
uint64_t server_dialog(struct sip_msg *msg);
// Calls rph_parked, now or later, whatever happens.
bool server_suspend(struct sip_msg *msg, rph_holder holder, void *waiter);

#endif
