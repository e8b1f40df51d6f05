// SPDX-License-Identifier: GPL-2.0-or-later
// What rph keeps about a call in its dialog's variables. `rph_values` holds the values that the call began
// with. Every other one starts with "1;", the version of its format.

#ifndef RPH_NOTES_H
#define RPH_NOTES_H

#include "module.h"

struct dlg_cell;

// Keeps what has been decided about an initial request with its dialog.
void notes_write(struct dlg_cell *dialog, struct sip_msg *msg);
// The same, if the request has a dialog yet.
void notes_update(struct sip_msg *msg);
void notes_keep(struct dlg_cell *dialog, str *key, str text);

// What each of these gives is valid until the next call of any of them. If there is none, its `s` is NULL.

str notes_read(struct dlg_cell *dialog, str *key);
str notes_values(struct dlg_cell *dialog);
str notes_claimed(struct dlg_cell *dialog);
str server_dialog_text(struct dlg_cell *dialog, str *key);

void server_keep_dialog_text(struct dlg_cell *dialog, str *key, str text);
// For notes that are kept after the call's INVITE has left.
void server_replicate_notes(struct dlg_cell *dialog);
// A reference to the dialog that a script works on with this message, in any route; or NULL.
struct dlg_cell *server_take_dialog_in_hand(struct sip_msg *msg);

#endif
