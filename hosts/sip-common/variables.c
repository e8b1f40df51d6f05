// SPDX-License-Identifier: GPL-2.0-or-later
// A request's decision, kept as "action;rank;reason;value;values", and the last question's answer.

#include "adapter.h"

static const char *const NAMES[VAR_COUNT] = {"action", "rank", "reason", "value", "values", "result", "code"};
static const rph_text ACTIONS[] = {{"forward", 7}, {"reject", 6}, {"challenge", 9}};

// Shared memory is dear, so the decision stays here until its request has a transaction.
// A head, and so its values, can be 64 KiB.
static char own_text[1 << 17];
static str own_state;
static unsigned int own_message;

static const rph_answer *last_answer;
static unsigned int last_answer_message;

int variable_named(const str *name)
{
    for (int which = 0; which < VAR_COUNT; which++)
        if ((size_t)name->len == strlen(NAMES[which]) && memcmp(name->s, NAMES[which], name->len) == 0)
            return which;
    LM_ERR("there is no $rph(%.*s): use value, values, rank, reason, action, result or code\n", name->len, name->s);
    return -1;
}

static str own_state_of(struct sip_msg *msg)
{
    return msg && msg->id == own_message && is_route_type(REQUEST_ROUTE) ? own_state : (str){0};
}

static str state_of(struct sip_msg *msg)
{
    str kept = server_state();
    return kept.s ? kept : own_state_of(msg);
}

static str field(str state, enum variable which)
{
    for (int skipped = 0; state.s; skipped++) {
        char *end = memchr(state.s, ';', state.len);
        if (skipped == (int)which)
            return (str){state.s, end ? end - state.s : state.len};
        state = end ? (str){end + 1, state.s + state.len - end - 1} : (str){0};
    }
    return state;
}

str variable_get(struct sip_msg *msg, enum variable which)
{
    if (which <= VAR_VALUES)
        return field(state_of(msg), which);
    if (!last_answer || last_answer_message != msg->id)
        return (str){0};
    return str_of(which == VAR_RESULT ? last_answer->text : last_answer->code);
}

int variable_to_script(struct sip_msg *msg, pv_param_t *param, pv_value_t *value)
{
    enum variable which = param->pvn.u.isname.name.n;
    str text = variable_get(msg, which);
    unsigned int rank = 0;
    if (!text.s || (which == VAR_VALUE && text.len == 0))
        return pv_get_null(msg, param, value);
    if (which == VAR_RANK && str2int(&text, &rank) == 0)
        return pv_get_uintval(msg, param, value, rank);
    return pv_get_strval(msg, param, value, &text);
}

str variables_forwarded_values(struct sip_msg *msg)
{
    str state = state_of(msg);
    return state.s && state.s[0] == ACTIONS[RPH_FORWARD].data[0] ? field(state, VAR_VALUES) : (str){0};
}

bool variables_keep_decision(struct sip_msg *msg, const rph_decision *decision)
{
    int digits;
    const char *rank = int2str(decision->rank, &digits);
    rph_text fields[] = {
        ACTIONS[decision->action], {rank, digits}, decision->reason, decision->selected, decision->values};
    size_t length = 0;
    for (int which = 0; which <= VAR_VALUES; which++) {
        if (fields[which].length >= sizeof own_text - length)
            return false;
        memcpy(own_text + length, fields[which].data, fields[which].length);
        length += fields[which].length;
        own_text[length++] = ';';
    }
    own_state = (str){own_text, length - 1};
    own_message = msg->id;
    if (!current_transaction())
        return true;
    bool is_kept = server_set_state(own_state);
    own_state = (str){0};
    return is_kept;
}

bool variables_follow_into_transaction(struct sip_msg *msg)
{
    str state = own_state_of(msg);
    return state.s && server_set_state(state) && variables_forwarded_values(msg).s;
}

void variables_keep_answer(struct sip_msg *msg, const rph_answer *answer)
{
    rph_result_free(last_answer);
    last_answer = answer;
    last_answer_message = msg->id;
}
