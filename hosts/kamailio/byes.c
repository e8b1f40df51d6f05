// SPDX-License-Identifier: GPL-2.0-or-later

#include "byes.h"

#include <core/pt.h>

#include "dialogs.h"
#include "endings.h"

enum { LEGS = 2 };

// Neither module's API has these, but they export them.
static transaction_cb *finish_dialog;
static void (*lock_replies)(tm_cell_t *transaction);
static void (*unlock_replies)(tm_cell_t *transaction);

struct byes {
    tm_cell_t *transactions[LEGS];
    int count;
};

// Set while this process ends a call.
static struct byes *being_sent;

// tm reports the end of a BYE of its own without the request, and without one, acc writes no record.
static void on_bye_completed(tm_cell_t *transaction, int type, struct tmcb_params *params)
{
    dlg_iuid_t *id = *params->param;
    dlg_cell_t *dialog = dialog_numbered(pair(id->h_entry, id->h_id));
    // The first leg's response has destroyed it, and the dialog module would never free this.
    if (!dialog) {
        shm_free(id);
        return;
    }
    sip_msg_t bye;
    struct tmcb_params with_request = *params;
    struct retr_buf *sent = &transaction->uac[0].request;
    str bytes = {strndup(sent->buffer, sent->buffer_len), 0};
    bytes.len = bytes.s ? strlen(bytes.s) : 0;
    with_request.req = bytes.s && parse_made_up_request(&bye, bytes) ? &bye : NULL;
    bye.pid = my_pid();
    // So that the record can read $rph(call.value).
    dlg_ctx_t context = *dialog_context();
    dialog_context()->iuid = *id;
    finish_dialog(transaction, type, &with_request);
    *dialog_context() = context;
    if (with_request.req)
        free_sip_msg(&bye);
    free(bytes.s);
    dialogs.release_dlg(dialog);
}

// A response to the first BYE ends the dialog, after which the dialog module would neither send the
// second nor run dialog:end. So the responses wait until it is done.
static void on_local_request(tm_cell_t *transaction, int type UNUSED_, struct tmcb_params *params UNUSED_)
{
    struct tm_callback *entry = being_sent ? transaction_callback(transaction, finish_dialog) : NULL;
    if (!entry || being_sent->count == LEGS)
        return;
    if (!entry->release)
        entry->callback = on_bye_completed;
    atomic_inc(&transaction->ref_count);
    lock_replies(transaction);
    being_sent->transactions[being_sent->count++] = transaction;
}

bool server_send_byes(dlg_cell_t *dialog, str headers)
{
    struct byes byes = {0}, *outer = being_sent;
    // The victim's event routes clear the newcomer's context.
    dlg_ctx_t context = *dialog_context();
    being_sent = &byes;
    // A call that has hung up just now needs none.
    bool is_sent = dialogs.terminate_dlg(dialog, &headers) >= 0 || dialog->state == DLG_STATE_DELETED;
    being_sent = outer;
    *dialog_context() = context;
    for (int leg = 0; leg < byes.count; leg++) {
        unlock_replies(byes.transactions[leg]);
        tm.unref_cell(byes.transactions[leg]);
    }
    return is_sent;
}

bool byes_bind(void)
{
    *(void **)&finish_dialog = server_symbol("dialog", "bye_reply_cb");
    *(void **)&lock_replies = server_symbol("tm", "tm_reply_mutex_lock");
    *(void **)&unlock_replies = server_symbol("tm", "tm_reply_mutex_unlock");
    return finish_dialog && lock_replies && unlock_replies &&
           tm.register_tmcb(NULL, NULL, TMCB_LOCAL_REQUEST_IN, on_local_request, NULL, NULL) >= 0;
}
