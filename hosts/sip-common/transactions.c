// SPDX-License-Identifier: GPL-2.0-or-later
// The use of tm that is the same in both servers.

#include "adapter.h"

struct tm_binds tm;

// tm's note of what the script has done with its request. Its API lacks these, but it exports them.
static enum kill_reason (*get_handling)(void);
static void (*add_handling)(enum kill_reason);
static void (*clear_handling)(void);

struct cell *current_transaction(void)
{
    struct cell *transaction = tm.t_gett ? tm.t_gett() : NULL;
    return transaction == T_UNDEFINED ? NULL : transaction;
}

static void on_response(struct cell *transaction, int type UNUSED_, struct tmcb_params *params)
{
    if (params->rpl && params->rpl != FAKED_REPLY)
        server_cap_response(transaction, params->rpl);
}

void transactions_watch(struct cell *transaction)
{
    if (transaction && tm.register_tmcb(NULL, transaction, TMCB_RESPONSE_IN, on_response, NULL, NULL) < 0)
        LM_ERR("cannot watch the responses\n");
}

static void on_transaction(struct cell *transaction, int type UNUSED_, struct tmcb_params *params)
{
    if (variables_follow_into_transaction(params->req))
        transactions_watch(transaction);
}

// tm would take what is sent for the victim as the newcomer's, and then neither answer nor free a
// newcomer that cannot be relayed.
void transactions_preempt(const rph_order *order)
{
    enum kill_reason handling = get_handling();
    server_preempt(order);
    clear_handling();
    add_handling(handling);
}

bool transactions_bind(void)
{
    *(void **)&get_handling = server_symbol("tm", "get_kr");
    *(void **)&add_handling = server_symbol("tm", "set_kr");
    *(void **)&clear_handling = server_symbol("tm", "reset_kr");
    return get_handling && add_handling && clear_handling && load_tm_api(&tm) >= 0 &&
           tm.register_tmcb(NULL, NULL, TMCB_REQUEST_IN, on_transaction, NULL, NULL) >= 0;
}
