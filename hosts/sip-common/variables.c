// SPDX-License-Identifier: GPL-2.0-or-later
// A decision is kept as "action;rank;reason;value;values".

#include "variables.h"

#include "records.h"

static const char *const NAMES[VAR_COUNT] = {"action", "rank", "reason", "value", "values", "result", "code"};
static const rph_text ACTIONS[] = {{"forward", 7}, {"reject", 6}, {"challenge", 9}};

static char *stand_in;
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

static str state_of(struct sip_msg *msg)
{
    return stand_in ? (str){stand_in, strlen(stand_in)} : record_text(record_of(msg, DECISION));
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

static str variable_get(struct sip_msg *msg, enum variable which)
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

static str forwarded_values(struct record *decision)
{
    str state = record_text(decision);
    return state.s && state.s[0] == ACTIONS[RPH_FORWARD].data[0] ? field(state, VAR_VALUES) : (str){0};
}

str variables_forwarded_values(struct sip_msg *msg)
{
    return forwarded_values(record_of(msg, DECISION));
}

str variables_transaction_values(struct cell *transaction)
{
    return forwarded_values(record_newest(transaction, DECISION));
}

// With a NUL after it. The caller frees its `s`, which is NULL if there is no memory.
static str write_state(const rph_decision *decision)
{
    int digits;
    const char *rank = int2str(decision->rank, &digits);
    rph_text fields[] = {
        ACTIONS[decision->action], {rank, digits}, decision->reason, decision->selected, decision->values};
    size_t length = 0;
    for (int which = 0; which <= VAR_VALUES; which++)
        length += fields[which].length + 1;
    char *text = malloc(length), *end = text;
    for (int which = 0; text && which <= VAR_VALUES; which++) {
        memcpy(end, fields[which].data, fields[which].length);
        end += fields[which].length;
        *end++ = which < VAR_VALUES ? ';' : '\0';
    }
    return (str){text, length - 1};
}

bool variables_keep_decision(struct sip_msg *msg, const rph_decision *decision)
{
    str state = write_state(decision);
    bool is_kept = state.s && record_add(transaction_of(msg), DECISION, 0, state);
    free(state.s);
    return is_kept;
}

char *variables_stand_in(str values, rph_text reason)
{
    rph_decision call = {.action = RPH_FORWARD, .reason = reason, .selected = {"", 0}, .values = {"", 0}};
    const rph_answer *highest = values.len > 0 ? rph_select_highest(enforcer, text_of(&values), text_of(NULL)) : NULL;
    if (values.len > 0)
        call.values = text_of(&values);
    if (highest && highest->rank > 0) {
        call.rank = highest->rank;
        call.selected = highest->text;
    }
    char *before = stand_in;
    stand_in = write_state(&call).s;
    rph_result_free(highest);
    return before;
}

void variables_stand_down(char *before)
{
    free(stand_in);
    stand_in = before;
}

void variables_keep_answer(struct sip_msg *msg, const rph_answer *answer)
{
    rph_result_free(last_answer);
    last_answer = answer;
    last_answer_message = msg->id;
}
