// SPDX-License-Identifier: GPL-2.0-or-later
// Kamailio's side of survivors.h: dialogs from the dialog module's database, and from DMQ.

#ifndef RPH_REPLICAS_H
#define RPH_REPLICAS_H

#include "dialogs.h"

bool replicas_bind(void);
// For a request within a dialog, which may be the first that this server sees of it. False if the
// dialog holds no units.
bool replicas_notice(dlg_cell_t *dialog);
// For a call that a BYE has just ended.
void replicas_remove_row(dlg_cell_t *dialog);

#endif
