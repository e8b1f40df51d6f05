// SPDX-License-Identifier: GPL-2.0-or-later
// Finds a message's dialog, and keeps there the values that it began with.

#include "dialogs.h"

struct dlg_binds dialogs;

static dlg_cell_t *(*own_dialog)(void);
static str values_key = str_init("rph_values");

// A search would give an initial request any early dialog whose Call-ID and From tag it repeats.
dlg_cell_t *dialog_of(struct sip_msg *msg)
{
    if (!own_dialog)
        return NULL;
    return msg->first_line.type == SIP_REQUEST && adapter_is_initial(msg) ? own_dialog() : dialogs.get_dlg(msg);
}

uint64_t server_dialog(struct sip_msg *msg)
{
    dlg_cell_t *dialog = dialog_of(msg);
    if (!dialog)
        return 0;
    uint64_t number = pair(dialog->h_entry, dialog->h_id);
    dialogs.release_dlg(dialog);
    return number;
}

static void on_dialog(dlg_cell_t *dialog, int type UNUSED_, struct dlg_cb_params *params)
{
    str values = variables_forwarded_values(params->req);
    if (values.len > 0)
        dialogs.set_dlg_var(dialog, &values_key, &values);
}

void server_record_dialog_values(struct sip_msg *msg, str values)
{
    dlg_cell_t *dialog = adapter_is_initial(msg) ? dialog_of(msg) : NULL;
    if (dialog) {
        dialogs.set_dlg_var(dialog, &values_key, &values);
        dialogs.release_dlg(dialog);
    }
}

str server_dialog_values(struct sip_msg *msg)
{
    str values = {0};
    dlg_cell_t *dialog = adapter_is_initial(msg) ? NULL : dialog_of(msg);
    if (dialog) {
        // A BYE has already ended its dialog when the script sees it.
        if (dialog->state != DLG_STATE_DELETED || msg->REQ_METHOD == METHOD_BYE)
            dialogs.get_dlg_varval(dialog, &values_key, &values);
        dialogs.release_dlg(dialog);
    }
    return values;
}

bool dialogs_bind(void)
{
    *(void **)&own_dialog = server_symbol("dialog", "dlg_get_ctx_dialog");
    return own_dialog && load_dlg_api(&dialogs) >= 0 &&
           dialogs.register_dlgcb(NULL, DLGCB_CREATED, on_dialog, NULL, NULL) >= 0;
}
