// SPDX-License-Identifier: GPL-2.0-or-later
// Counts the calls of dialogs that come from a database or from another server. Each such dialog
// carries a receipt for its units, in the variable `rph_receipt`.

#ifndef RPH_SURVIVORS_H
#define RPH_SURVIVORS_H

#include "module.h"

struct dlg_cell;

// Where the dialog module keeps dialogs beside this server's memory. The server's module sets them.
extern bool dialogs_are_stored, dialogs_are_replicated;

// After a call has been given units.
void survivors_write_receipt(uint64_t number);
// Frees a dialog's units in one pool or, with NULL, in all, whichever server counts them.
void survivors_release(struct dlg_cell *dialog, str *pool);
// Keeps a preempted call from being counted again while its BYEs are on their way.
void survivors_void_receipt(struct dlg_cell *dialog);
// Offers all answered dialogs that began elsewhere, if rph wants them now.
void survivors_sweep(void);
// Whether dialogs can come after the start, so that a process must call the next function in a loop.
bool survivors_may_come(void);
void survivors_watch(void);

typedef void dialog_visitor(struct dlg_cell *dialog, void *context);

unsigned int server_dialog_slots(void);
// Visits the dialogs in one slot of the table, under its lock. A dialog's number begins with its slot.
void server_visit_dialogs(unsigned int slot, dialog_visitor *visit, void *context);
uint64_t server_number_of(struct dlg_cell *dialog);
// Valid until the next call; or `s` NULL.
str server_receipt_of(struct dlg_cell *dialog);
void server_keep_receipt(struct dlg_cell *dialog, str receipt);
// Whether rph_admit() was called for it in this run of this server.
bool server_has_admitted(struct dlg_cell *dialog);
// Has its end reported, unless that is so already. Gives a place for a note, at first NULL; or NULL.
void **server_follow_survivor(struct dlg_cell *dialog);

#endif
