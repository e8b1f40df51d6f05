// SPDX-License-Identifier: GPL-2.0-or-later
// Finds a message's dialog, and keeps there the values that it began with.

#include "dialogs.h"

struct dlg_binds dialogs;

static str values_key = str_init("rph_values");

void dialog_set(struct dlg_cell *dialog, str *key, str *text)
{
    dialogs.store_dlg_value(dialog, key, text ? &(int_str){.s = *text} : NULL, DLG_VAL_TYPE_STR);
}

str dialog_get(struct dlg_cell *dialog, str *key)
{
    int type;
    int_str value;
    return dialogs.fetch_dlg_value(dialog, key, &type, &value, 0) == 0 && type == DLG_VAL_TYPE_STR ? value.s : (str){0};
}

static void on_dialog(struct dlg_cell *dialog, int type UNUSED_, struct dlg_cb_params *params)
{
    str values = variables_forwarded_values(params->msg);
    if (values.len > 0)
        dialog_set(dialog, &values_key, &values);
}

struct dlg_cell *current_dialog(void)
{
    return dialogs.get_dlg ? dialogs.get_dlg() : NULL;
}

void server_record_dialog_values(struct sip_msg *msg, str values)
{
    struct dlg_cell *dialog = current_dialog();
    if (dialog && adapter_is_initial(msg))
        dialog_set(dialog, &values_key, &values);
}

str server_dialog_values(struct sip_msg *msg)
{
    struct dlg_cell *dialog = current_dialog();
    // A BYE has already ended its dialog when the script sees it.
    bool live = dialog && (dialog->state != DLG_STATE_DELETED || msg->REQ_METHOD == METHOD_BYE);
    return live && !adapter_is_initial(msg) ? dialog_get(dialog, &values_key) : (str){0};
}

uint64_t server_dialog(struct sip_msg *msg UNUSED_)
{
    struct dlg_cell *dialog = current_dialog();
    return dialog ? pair(dialog->h_entry, dialog->h_id) : 0;
}

bool dialogs_bind(void)
{
    return load_dlg_api(&dialogs) >= 0 && dialogs.register_dlgcb(NULL, DLGCB_CREATED, on_dialog, NULL, NULL) >= 0;
}
