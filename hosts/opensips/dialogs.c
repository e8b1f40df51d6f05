// SPDX-License-Identifier: GPL-2.0-or-later
// Finds a message's dialog, and keeps there the values that it began with.

#include "dialogs.h"

#include "adapter.h"
#include "admission.h"
#include "endings.h"
#include "notes.h"
#include "peers.h"
#include "variables.h"

#include <action.h>
#include <usr_avp.h>

struct dlg_binds dialogs;

// The dialog API's own way to end a dialog takes no headers, but the module exports this.
static int (*end_dialog)(struct dlg_cell *dialog, str *headers, int send_byes);
// It also exports its search, and where a processing context has its dialog.
static int *context_slot;
static struct dlg_cell *(*search)(str *call_id, str *from_tag, str *to_tag, unsigned int *direction, unsigned int *leg);

static int (*drop_transaction)(struct sip_msg *msg);

void server_keep_dialog_text(struct dlg_cell *dialog, str *key, str text)
{
    dialogs.store_dlg_value(dialog, key, &(int_str){.s = text}, DLG_VAL_TYPE_STR);
}

str server_dialog_text(struct dlg_cell *dialog, str *key)
{
    int type;
    int_str value;
    bool is_found = dialogs.fetch_dlg_value(dialog, key, &type, &value, 0) == 0 && type == DLG_VAL_TYPE_STR;
    return is_found ? value.s : (str){0};
}

static void on_dialog(struct dlg_cell *dialog, int type UNUSED_, struct dlg_cb_params *params)
{
    notes_write(dialog, params->msg);
}

struct dlg_cell *current_dialog(void)
{
    return dialogs.get_dlg ? dialogs.get_dlg() : NULL;
}

static struct dlg_cell *take(struct dlg_cell *dialog)
{
    if (dialog)
        dialogs.dlg_ref(dialog, 1);
    return dialog;
}

// The dialog module replicates them with the answer.
void server_replicate_notes(struct dlg_cell *dialog UNUSED_)
{
}

bool server_has_made_up(struct sip_msg *msg)
{
    return is_dummy_sip_msg(msg) == 0;
}

struct dlg_cell *server_take_dialog_in_hand(struct sip_msg *msg)
{
    return current_dialog() || server_has_made_up(msg) ? take(current_dialog()) : server_take_dialog_of(msg);
}

struct dlg_cell *server_take_dialog_made_by(struct cell *transaction)
{
    return take(transaction->dialog_ctx);
}

struct dlg_cell *server_find_dialog(str call_id, str from_tag, str to_tag)
{
    unsigned int direction, leg = -1;
    return search(&call_id, &from_tag, &to_tag, &direction, &leg);
}

static void on_counted_call(struct dlg_cell *dialog UNUSED_, int type, struct dlg_cb_params *params)
{
    (type == DLGCB_CONFIRMED ? rph_quota_answered : rph_quota_release)(enforcer, (uintptr_t)*params->param);
}

bool server_release_at_end(struct dlg_cell *dialog, uint64_t ticket)
{
    return !server_has_ended(dialog) && dialogs.register_dlgcb(dialog, DIALOG_ENDS | DLGCB_CONFIRMED, on_counted_call,
                                                               (void *)(uintptr_t)ticket, NULL) == 0;
}

bool server_keeps_dialogs(void)
{
    return search != NULL;
}

// It searches if loose_route() has not yet found the dialog.
struct dlg_cell *server_take_dialog_of(struct sip_msg *msg)
{
    if (!search || is_initial_request(msg))
        return NULL;
    if (current_dialog())
        return take(current_dialog());
    if (parse_headers(msg, HDR_CALLID_F, 0) < 0 || !msg->callid || !msg->to || !msg->to->parsed ||
        parse_from_header(msg) < 0)
        return NULL;
    str call_id = msg->callid->body;
    trim(&call_id);
    return server_find_dialog(call_id, get_from(msg)->tag_value, get_to(msg)->tag_value);
}

bool server_has_ended(struct dlg_cell *dialog)
{
    return dialog->state == DLG_STATE_DELETED;
}

void server_track_call(struct sip_msg *msg)
{
    dialogs.create_dlg(msg, 0);
}

uint64_t server_dialog(struct sip_msg *msg UNUSED_)
{
    struct dlg_cell *dialog = current_dialog();
    return dialog ? pair(dialog->h_entry, dialog->h_id) : 0;
}

struct dlg_cell *server_take_dialog(uint64_t number)
{
    return dialogs.get_dlg_by_ids(number >> 32, (uint32_t)number, true);
}

void server_return_dialog(struct dlg_cell *dialog)
{
    dialogs.dlg_unref(dialog, 1);
}

bool server_is_answered(struct dlg_cell *dialog)
{
    return dialog->state == DLG_STATE_CONFIRMED_NA || dialog->state == DLG_STATE_CONFIRMED;
}

struct parties server_parties(struct dlg_cell *dialog, bool is_answered)
{
    str to_tag = is_answered ? dialog->legs[callee_idx(dialog)].tag : (str){0};
    return (struct parties){dialog->callid, dialog->from_uri, dialog->legs[DLG_CALLER_LEG].tag, dialog->to_uri, to_tag};
}

bool server_send_byes(struct dlg_cell *dialog, str headers)
{
    return end_dialog(dialog, &headers, true) >= 0;
}

// It is looked up each time, since the routes can be reloaded.
static int ended_route(void)
{
    return sroutes ? get_script_route_ID_by_name("rph_ended", sroutes->request, RT_NO) : -1;
}

bool server_has_ended_route(void)
{
    return ended_route() > 0;
}

// The server itself lays a context's pointers out unaligned.
static __typeof__(context_put_ptr) context_put_ptr __attribute__((no_sanitize("alignment")));

void server_run_ended_route(struct dlg_cell *dialog, struct sip_msg *msg)
{
    if (!push_new_global_context())
        return module_report("cannot run route[rph_ended]");
    // The context gives this reference back.
    dialogs.dlg_ref(dialog, 1);
    context_put_ptr(CONTEXT_GLOBAL, current_processing_ctx, *context_slot, dialog);
    struct usr_avp *avps = NULL, **avps_before = set_avp_list(&avps);
    int type_before;
    // As this type, an async statement waits in its place, since there is no request to suspend.
    swap_route_type(type_before, LOCAL_ROUTE);
    run_top_route(sroutes->request[ended_route()], msg);
    // It makes a transaction all the same.
    drop_transaction(msg);
    set_route_type(type_before);
    set_avp_list(avps_before);
    destroy_avp_list(&avps);
    pop_pushed_global_context();
}

struct dlg_callback *dialog_callback(struct dlg_cell *dialog, dialog_cb *callback)
{
    struct dlg_callback *entry = dialog->cbs.first;
    while (entry && entry->callback != callback)
        entry = entry->next;
    return entry;
}

bool dialogs_bind(void)
{
    *(void **)&end_dialog = server_symbol("dialog", "dlg_end_dlg");
    *(void **)&search = server_symbol("dialog", "get_dlg");
    context_slot = server_symbol("dialog", "ctx_dlg_idx");
    *(void **)&drop_transaction = server_symbol("tm", "t_unref");
    return end_dialog && search && context_slot && drop_transaction && load_dlg_api(&dialogs) >= 0 &&
           dialogs.register_dlgcb(NULL, DLGCB_CREATED, on_dialog, NULL, NULL) >= 0;
}
