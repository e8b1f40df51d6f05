// SPDX-License-Identifier: GPL-2.0-or-later
// The dialog module, which is optional until a script admits calls to a pool.

#ifndef RPH_DIALOGS_H
#define RPH_DIALOGS_H

#include "module.h"

#include <modules/dialog/dlg_hash.h>
#include <modules/dialog/dlg_load.h>

enum { DIALOG_ENDS = DLGCB_FAILED | DLGCB_TERMINATED | DLGCB_EXPIRED | DLGCB_DESTROY };

extern struct dlg_binds dialogs;

bool dialogs_bind(void);
struct dlg_cell *current_dialog(void);
struct dlg_callback *dialog_callback(struct dlg_cell *dialog, dialog_cb *callback);

#endif
