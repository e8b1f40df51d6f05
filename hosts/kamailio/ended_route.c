// SPDX-License-Identifier: GPL-2.0-or-later

#include "ended_route.h"

#include <core/kemi.h>
#include <core/pt.h>
#include <core/xavp.h>

#include "dialogs.h"
#include "endings.h"

str ended_callback;

static struct action *route;
// tm's API lacks these: the lists of AVPs, and the message that the current transaction belongs to.
static void (*replace_lists)(tm_xdata_t *lists, tm_xlinks_t *before);
static msg_ctx_id_t *transaction_message;

bool server_has_ended_route(void)
{
    return route || (ended_callback.len > 0 && sr_kemi_eng_get());
}

void server_run_ended_route(dlg_cell_t *dialog, sip_msg_t *msg)
{
    dlg_ctx_t context = *dialog_context();
    msg_ctx_id_t message = *transaction_message;
    int route_type = get_route_type();
    tm_xdata_t lists = {0};
    tm_xlinks_t lists_before;
    run_act_ctx_t run, *run_before = sr_kemi_act_ctx_get();

    msg->pid = my_pid();
    *dialog_context() = (dlg_ctx_t){.iuid = {.h_entry = dialog->h_entry, .h_id = dialog->h_id}};
    replace_lists(&lists, &lists_before);
    set_route_type(LOCAL_ROUTE);
    init_run_actions_ctx(&run);
    sr_kemi_act_ctx_set(&run);
    if (route)
        run_top_route(route, msg, &run);
    else
        sr_kemi_route(sr_kemi_eng_get(), msg, EVENT_ROUTE, &ended_callback, LITERAL("rph:ended"));

    sr_kemi_act_ctx_set(run_before);
    set_route_type(route_type);
    reset_avps();
    xavp_reset_list();
    xavu_reset_list();
    xavi_reset_list();
    replace_lists(NULL, &lists_before);
    *transaction_message = message;
    *dialog_context() = context;
}

bool ended_route_bind(void)
{
    int number = route_lookup(&event_rt, "rph:ended");
    route = number >= 0 ? event_rt.rlist[number] : NULL;
    *(void **)&replace_lists = server_symbol("tm", "tm_xdata_replace");
    transaction_message = server_symbol("tm", "tm_global_ctx_id");
    return replace_lists && transaction_message;
}
