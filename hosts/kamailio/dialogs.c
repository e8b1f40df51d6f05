// SPDX-License-Identifier: GPL-2.0-or-later
// Finds a message's dialog, and keeps there the values that it began with.

#include "dialogs.h"

struct dlg_binds dialogs;

// The dialog API lacks these two, but the module exports them.
static dlg_cell_t *(*look_up)(unsigned int entry, unsigned int id);
dlg_ctx_t *(*dialog_context)(void);

static str values_key = str_init("rph_values");
static int_str number_name = {.s = str_init("rph_dialog")};

dlg_cell_t *dialog_numbered(uint64_t number)
{
    return look_up(number >> 32, (uint32_t)number);
}

// The module's context is lost when a request is suspended, while AVPs go with the transaction. A
// search would give an initial request any early dialog whose Call-ID and From tag it repeats.
dlg_cell_t *dialog_of(struct sip_msg *msg)
{
    int_str kept;
    if (!look_up)
        return NULL;
    if (msg->first_line.type != SIP_REQUEST || !adapter_is_initial(msg))
        return dialogs.get_dlg(msg);
    if (search_first_avp(OWN_AVP, number_name, &kept, NULL))
        return dialog_numbered(strtoull(kept.s.s, NULL, 16));
    dlg_iuid_t known = dialog_context()->iuid;
    return known.h_id ? look_up(known.h_entry, known.h_id) : NULL;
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
    char number[17];
    int length = snprintf(number, sizeof number, "%08x%08x", dialog->h_entry, dialog->h_id);
    if (add_avp(OWN_AVP | AVP_VAL_STR, number_name, (int_str){.s = {number, length}}) < 0)
        LM_ERR("cannot keep the dialog's number\n");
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
    *(void **)&look_up = server_symbol("dialog", "dlg_lookup");
    *(void **)&dialog_context = server_symbol("dialog", "dlg_get_dlg_ctx");
    return look_up && dialog_context && load_dlg_api(&dialogs) >= 0 &&
           dialogs.register_dlgcb(NULL, DLGCB_CREATED, on_dialog, NULL, NULL) >= 0;
}
