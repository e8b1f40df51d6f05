// SPDX-License-Identifier: GPL-2.0-or-later
// Finds or makes a message's dialog, and keeps there the values that it began with.

#include "dialogs.h"

#include <core/fmsg.h>

#include "adapter.h"
#include "admission.h"
#include "endings.h"
#include "notes.h"
#include "peers.h"
#include "records.h"
#include "variables.h"

struct dlg_binds dialogs;

// The dialog API lacks these, but the module exports them.
dlg_ctx_t *(*dialog_context)(void);
static dlg_cell_t *(*look_up)(unsigned int entry, unsigned int id);
static dlg_cell_t *(*search_and_lock)(str *call_id, str *from_tag, str *to_tag, unsigned int *direction);
static dlg_cell_t *(*search)(str *call_id, str *from_tag, str *to_tag, unsigned int *direction);
static void (*unlock_after_search)(str *call_id);
static int (*replicate)(int action, dlg_cell_t *dialog, int needs_lock, void *node);
static int *detects_spirals, *is_spiral, *replicates;
static cmd_function manage_dialog;

// DLG_DMQ_UPDATE, whose header needs those of the dmq module.
enum { REPLICATE_WHOLE_DIALOG = 1 };

dlg_cell_t *dialog_numbered(uint64_t number)
{
    return look_up(number >> 32, (uint32_t)number);
}

static dlg_cell_t *dialog_in(struct record *kept)
{
    uint64_t number;
    if (!kept)
        return NULL;
    memcpy(&number, kept->text, sizeof number);
    return dialog_numbered(number);
}

// The module's context is lost when a request is suspended, while records go with the transaction. A
// search would give an initial request any early dialog whose Call-ID and From tag it repeats, and so
// does the context after a spiral is detected.
dlg_cell_t *dialog_of(struct sip_msg *msg)
{
    if (!look_up)
        return NULL;
    if (msg->first_line.type != SIP_REQUEST || !is_initial_request(msg))
        return dialogs.get_dlg(msg);
    struct record *kept = record_of(msg, DIALOG_NUMBER);
    if (kept)
        return dialog_in(kept);
    dlg_iuid_t known = dialog_context()->iuid;
    return known.h_id && *is_spiral != 1 ? look_up(known.h_entry, known.h_id) : NULL;
}

static void adopt(dlg_cell_t *dialog, struct sip_msg *msg)
{
    uint64_t number = pair(dialog->h_entry, dialog->h_id);
    if (!record_add(transaction_of(msg), DIALOG_NUMBER, 0, (str){(char *)&number, sizeof number}))
        module_report("cannot keep a dialog's number");
    notes_write(dialog, msg);
}

static void on_dialog(dlg_cell_t *dialog, int type UNUSED_, struct dlg_cb_params *params)
{
    adopt(dialog, params->req);
}

static void manage(struct sip_msg *msg, bool shares_with_twin)
{
    int setting = *detects_spirals;
    *detects_spirals = shares_with_twin;
    *is_spiral = -1;
    dialog_context()->iuid = (dlg_iuid_t){0};
    manage_dialog(msg, NULL, NULL);
    *detects_spirals = setting;
}

// Forks and spirals each need a dialog, or one that fails would free its twin's units. But when the
// module does not detect spirals, it keeps a reference to any twin that it finds, alive or dead. So it
// may detect them at first, and that reference is given back if a live twin makes a second try needed.
static void make_dialog(struct sip_msg *msg)
{
    bool has_twin = dialog_context()->iuid.h_id && *is_spiral == 1;
    if (!has_twin)
        manage(msg, true);
    if (*is_spiral != 1)
        return;
    unsigned int direction = DLG_DIR_NONE;
    str call_id = msg->callid->body;
    trim(&call_id);
    dlg_cell_t *twin = search_and_lock(&call_id, &get_from(msg)->tag_value, &(str){0}, &direction);
    int references = twin ? twin->ref : 0;
    manage(msg, false);
    bool is_kept = twin && twin->ref > references;
    unlock_after_search(&call_id);
    if (is_kept)
        dialogs.release_dlg(twin);
    if (twin)
        dialogs.release_dlg(twin);
}

// The module replicates only a dialog that was there before its transaction.
static void on_branch(tm_cell_t *transaction UNUSED_, int type UNUSED_, struct tmcb_params *params)
{
    dlg_cell_t *dialog = dialog_of(params->req);
    if (dialog) {
        replicate(REPLICATE_WHOLE_DIALOG, dialog, true, NULL);
        dialogs.release_dlg(dialog);
    }
}

dlg_cell_t *dialog_for(struct sip_msg *msg, tm_cell_t *transaction)
{
    dlg_cell_t *dialog = dialog_of(msg);
    if (!dialog) {
        make_dialog(msg);
        dialog = dialog_of(msg);
    }
    if (dialog && !record_of(msg, DIALOG_NUMBER))
        adopt(dialog, msg);
    if (dialog && transaction && *replicates && !transaction_watch(transaction, TMCB_REQUEST_OUT, on_branch))
        module_report("cannot have a dialog replicated");
    return dialog;
}

void server_track_call(struct sip_msg *msg)
{
    dlg_cell_t *dialog = parse_from_header(msg) == 0 ? dialog_for(msg, current_transaction()) : NULL;
    if (dialog)
        dialogs.release_dlg(dialog);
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

void server_replicate_notes(dlg_cell_t *dialog)
{
    dialog_replicate_again(dialog);
}

bool server_has_made_up(struct sip_msg *msg)
{
    return faked_msg_match(msg);
}

dlg_cell_t *server_take_dialog_in_hand(struct sip_msg *msg)
{
    if (!look_up || !server_has_made_up(msg))
        return dialog_of(msg);
    dlg_iuid_t known = dialog_context()->iuid;
    return known.h_id ? look_up(known.h_entry, known.h_id) : NULL;
}

dlg_cell_t *server_take_dialog_made_by(tm_cell_t *transaction)
{
    return dialog_in(record_newest(transaction, DIALOG_NUMBER));
}

dlg_cell_t *server_find_dialog(str call_id, str from_tag, str to_tag)
{
    unsigned int direction = DLG_DIR_NONE;
    return search(&call_id, &from_tag, &to_tag, &direction);
}

static void on_counted_call(dlg_cell_t *dialog UNUSED_, int type, struct dlg_cb_params *params)
{
    (type == DLGCB_CONFIRMED_NA ? rph_quota_answered : rph_quota_release)(enforcer, (uintptr_t)*params->param);
}

bool server_release_at_end(dlg_cell_t *dialog, uint64_t ticket)
{
    return !server_has_ended(dialog) && dialogs.register_dlgcb(dialog, DIALOG_ENDS | DLGCB_CONFIRMED_NA,
                                                               on_counted_call, (void *)(uintptr_t)ticket, NULL) == 0;
}

bool server_keeps_dialogs(void)
{
    return look_up != NULL;
}

dlg_cell_t *server_take_dialog_of(struct sip_msg *msg)
{
    return is_initial_request(msg) ? NULL : dialog_of(msg);
}

bool server_has_ended(dlg_cell_t *dialog)
{
    return dialog->state == DLG_STATE_DELETED;
}

dlg_cell_t *server_take_dialog(uint64_t number)
{
    dlg_cell_t *dialog = dialog_numbered(number);
    if (!dialog || !server_has_ended(dialog))
        return dialog;
    dialogs.release_dlg(dialog);
    return NULL;
}

void server_return_dialog(dlg_cell_t *dialog)
{
    dialogs.release_dlg(dialog);
}

bool server_is_answered(dlg_cell_t *dialog)
{
    return dialog->state == DLG_STATE_CONFIRMED_NA || dialog->state == DLG_STATE_CONFIRMED;
}

str server_dialog_text(dlg_cell_t *dialog, str *key)
{
    str text = {0};
    dialogs.get_dlg_varval(dialog, key, &text);
    return text;
}

void server_keep_dialog_text(dlg_cell_t *dialog, str *key, str text)
{
    dialogs.set_dlg_var(dialog, key, &text);
}

struct parties server_parties(dlg_cell_t *dialog, bool is_answered)
{
    str to_tag = is_answered ? dialog->tag[DLG_CALLEE_LEG] : (str){0};
    return (struct parties){dialog->callid, dialog->from_uri, dialog->tag[DLG_CALLER_LEG], dialog->to_uri, to_tag};
}

void dialog_match(struct sip_msg *msg)
{
    manage_dialog(msg, NULL, NULL);
}

// The module replicates a dialog's variables only with the first copy, or when its profiles change. Its
// peers take no copy of a dialog that waits for its ACK.
void dialog_replicate_again(dlg_cell_t *dialog)
{
    if (!*replicates || !(dialog->iflags & DLG_IFLAG_DMQ_SYNC) || dialog->state == DLG_STATE_CONFIRMED_NA)
        return;
    __atomic_or_fetch(&dialog->dflags, DLG_FLAG_CHANGED_PROF, __ATOMIC_SEQ_CST);
    replicate(REPLICATE_WHOLE_DIALOG, dialog, true, NULL);
}

struct dlg_callback *dialog_callback(dlg_cell_t *dialog, dialog_cb *callback)
{
    struct dlg_callback *entry = dialog->cbs.first;
    while (entry && entry->callback != callback)
        entry = entry->next;
    return entry;
}

bool dialogs_bind(void)
{
    *(void **)&dialog_context = server_symbol("dialog", "dlg_get_dlg_ctx");
    *(void **)&look_up = server_symbol("dialog", "dlg_lookup");
    *(void **)&search_and_lock = server_symbol("dialog", "dlg_search");
    *(void **)&search = server_symbol("dialog", "get_dlg");
    *(void **)&unlock_after_search = server_symbol("dialog", "dlg_hash_release");
    *(void **)&replicate = server_symbol("dialog", "dlg_dmq_replicate_action");
    detects_spirals = server_symbol("dialog", "detect_spirals");
    is_spiral = server_symbol("dialog", "spiral_detected");
    replicates = server_symbol("dialog", "dlg_enable_dmq");
    manage_dialog = find_export("dlg_manage", 0, 0);
    return dialog_context && look_up && search && search_and_lock && unlock_after_search && replicate &&
           detects_spirals && is_spiral && replicates && manage_dialog && load_dlg_api(&dialogs) >= 0 &&
           dialogs.register_dlgcb(NULL, DLGCB_CREATED, on_dialog, NULL, NULL) >= 0;
}
