// SPDX-License-Identifier: GPL-2.0-or-later
// The dialog module, which is optional until a script admits calls to a pool.

#ifndef RPH_DIALOGS_H
#define RPH_DIALOGS_H

#include "module.h"

#include <modules/dialog/dlg_hash.h>
#include <modules/dialog/dlg_load.h>
#include <modules/dialog/dlg_var.h>

enum { DIALOG_ENDS = DLGCB_FAILED | DLGCB_TERMINATED | DLGCB_EXPIRED | DLGCB_DESTROY };

extern struct dlg_binds dialogs;
// What the dialog module knows about the message that this process works on.
extern dlg_ctx_t *(*dialog_context)(void);

bool dialogs_bind(void);
// Each gives a reference to give back with `release_dlg`, or NULL.
dlg_cell_t *dialog_numbered(uint64_t number);
dlg_cell_t *dialog_of(struct sip_msg *msg);
// The same for an initial INVITE, whose transaction may be NULL. If it has no dialog to itself, it gets one.
dlg_cell_t *dialog_for(struct sip_msg *msg, tm_cell_t *transaction);
// Has the module take a request as one of the dialog whose Call-ID and tags it has.
void dialog_match(struct sip_msg *msg);
struct dlg_callback *dialog_callback(dlg_cell_t *dialog, dialog_cb *callback);
// Brings a changed variable to the DMQ peers that have the dialog already.
void dialog_replicate_again(dlg_cell_t *dialog);

#endif
