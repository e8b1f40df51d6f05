// SPDX-License-Identifier: GPL-2.0-or-later
// The functions for scripts that judge a message or answer a question. An optional argument is NULL
// when the script leaves it out.

#ifndef RPH_ADAPTER_H
#define RPH_ADAPTER_H

#include "facts.h"

// adapter.c

int adapter_enforce(struct sip_msg *msg, str *user);
int adapter_reply_options(struct sip_msg *msg, str *user);
int adapter_shed(struct sip_msg *msg);
int adapter_should_authenticate(struct sip_msg *msg);
// The hints that hold for every request.
uint32_t adapter_abilities(void);
// `facts` is storage that the result points to.
rph_request adapter_request(struct sip_msg *msg, rph_text message, str *user, struct facts *facts);

// questions.c

int adapter_parse(struct sip_msg *msg, str *header);
int adapter_build_ordering(struct sip_msg *msg, str *order);
int adapter_select_highest(struct sip_msg *msg, str *values, str *order);
int adapter_authorize_check(struct sip_msg *msg, str *value, str *user);
int adapter_build_accept_header(struct sip_msg *msg, str *order);

struct dlg_cell;

// Whether the dialog module is loaded.
bool server_keeps_dialogs(void);
// For a request with a To tag, a reference to its dialog, which may have ended. Otherwise NULL.
struct dlg_cell *server_take_dialog_of(struct sip_msg *msg);
bool server_has_ended(struct dlg_cell *dialog);
// Gives an initial INVITE a dialog, unless it has one or the dialog module refuses.
void server_track_call(struct sip_msg *msg);
// Has rph_quota_answered called when a dialog is answered, and rph_quota_release when it ends.
bool server_release_at_end(struct dlg_cell *dialog, uint64_t ticket);

#endif
