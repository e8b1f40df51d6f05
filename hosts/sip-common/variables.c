// SPDX-License-Identifier: GPL-2.0-or-later
// A decision is kept as "action;rank;reason;value;values".

#include "variables.h"

#include "endings.h"
#include "notes.h"
#include "records.h"

enum variable {
    VAR_ACTION,
    VAR_RANK,
    VAR_REASON,
    VAR_VALUE,
    VAR_VALUES,
    VAR_RESULT,
    VAR_CODE,
    VAR_CLAIMED,
    VAR_SIGNER,
    VAR_CALL_RANK,
    VAR_CALL_VALUE,
    VAR_CALL_VALUES,
    VAR_CALL_CLAIMED,
    VAR_COUNT,
};

static const char *const NAMES[VAR_COUNT] = {"action",     "rank",        "reason",      "value",  "values",
                                             "result",     "code",        "claimed",     "signer", "call.rank",
                                             "call.value", "call.values", "call.claimed"};
static const rph_text ACTIONS[] = {{"forward", 7}, {"reject", 6}, {"challenge", 9}};

static struct stand_in stand_in;
static const rph_answer *last_answer;
static unsigned int last_answer_message;

bool variable_named(pv_spec_t *spec, const str *name)
{
    enum { PREFIX = sizeof "attr." - 1 };
    int skipped = name->len > PREFIX && memcmp(name->s, "attr.", PREFIX) == 0 ? PREFIX : 0;
    spec->pvp.pvn.type = PV_NAME_INTSTR;
    if (skipped || is_same_text(*name, *LITERAL("tos"))) {
        spec->pvp.pvn.u.isname.type = AVP_NAME_STR;
        spec->pvp.pvn.u.isname.name.s = (str){name->s + skipped, name->len - skipped};
        return true;
    }
    spec->pvp.pvn.u.isname.type = 0;
    for (int which = 0; which < VAR_COUNT; which++) {
        spec->pvp.pvn.u.isname.name.n = which;
        if (is_same_text(*name, whole(NAMES[which])))
            return true;
    }
    LM_ERR("there is no $rph(%.*s): use value, values, rank, claimed, the same after \"call.\", reason, action, "
           "signer, attr.NAME, tos, result or code\n",
           name->len, name->s);
    return false;
}

// A copy that lasts while a script's expression reads further variables.
static str lasting(str text)
{
    static char *copies[16];
    static size_t next;
    char **copy = &copies[next++ % (sizeof copies / sizeof *copies)], *old = *copy;
    *copy = text.s ? strndup(text.s, text.len) : NULL;
    free(old);
    return whole(*copy);
}

static str state_of(struct sip_msg *msg)
{
    return stand_in.state ? whole(stand_in.state) : record_text(record_of(msg, DECISION));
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

// A decision's `values` or, with `as_claimed`, what its request came with.
static str of_request(struct sip_msg *msg, bool as_claimed)
{
    str claimed = stand_in.state ? whole(stand_in.claimed) : record_text(record_of(msg, CLAIMED));
    return as_claimed && claimed.s ? claimed : field(state_of(msg), VAR_VALUES);
}

static bool begins_call(struct sip_msg *request)
{
    return request && request->first_line.type == SIP_REQUEST &&
           !(request->REQ_METHOD & (METHOD_ACK | METHOD_CANCEL)) && !server_has_made_up(request) &&
           is_initial_request(request);
}

// The same, for the request that began the message's call.
static str of_call(struct sip_msg *msg, bool as_claimed)
{
    if (stand_in.state || (begins_call(msg) && record_of(msg, DECISION)))
        return of_request(msg, as_claimed);
    struct dlg_cell *dialog = server_take_dialog_in_hand(msg);
    if (!dialog) {
        struct cell *transaction = transaction_of(msg);
        return transaction && begins_call(transaction->uas.request) ? of_request(msg, as_claimed) : (str){0};
    }
    str text = as_claimed ? notes_claimed(dialog) : notes_values(dialog);
    text = text.s ? lasting(text) : *LITERAL("");
    server_return_dialog(dialog);
    return text;
}

// Gives the rank too.
static str selected_among(str values, uint32_t *rank)
{
    const rph_answer *highest = values.len > 0 ? rph_select_highest(enforcer, text_of(&values), text_of(NULL)) : NULL;
    *rank = highest ? highest->rank : 0;
    str selected = *rank > 0 ? lasting(str_of(highest->text)) : (str){0};
    rph_result_free(highest);
    return selected.s ? selected : *LITERAL("");
}

// A request inside a call may have been granted more than the call began with.
static int attribute_to_script(struct sip_msg *msg, pv_param_t *param, pv_value_t *value)
{
    str call = of_call(msg, false), own = stand_in.state ? (str){0} : variables_forwarded_values(msg);
    char *values = malloc(call.len + own.len + 3);
    if (values)
        sprintf(values, "%.*s, %.*s", call.len, call.s ? call.s : "", own.len, own.s ? own.s : "");
    const rph_text *found =
        values ? rph_attribute(enforcer, (rph_text){values, strlen(values)}, text_of(&param->pvn.u.isname.name.s))
               : NULL;
    str text = found ? lasting(str_of(*found)) : (str){0};
    free(values);
    rph_result_free(found);
    if (!text.s)
        return pv_get_null(msg, param, value);
    char digits[16];
    int number = strtol(text.s, NULL, 10);
    bool is_number = is_same_text(text, (str){digits, snprintf(digits, sizeof digits, "%d", number)});
    return is_number ? pv_get_sintval(msg, param, value, number) : pv_get_strval(msg, param, value, &text);
}

static str variable_get(struct sip_msg *msg, enum variable which)
{
    if (which <= VAR_VALUES)
        return field(state_of(msg), which);
    if (which == VAR_CLAIMED)
        return of_request(msg, true);
    if (which == VAR_SIGNER)
        return stand_in.state ? (str){0} : record_text(record_of(msg, SIGNERS));
    if (which >= VAR_CALL_RANK)
        return of_call(msg, which == VAR_CALL_CLAIMED);
    if (!last_answer || last_answer_message != msg->id)
        return (str){0};
    return str_of(which == VAR_RESULT ? last_answer->text : last_answer->code);
}

int variable_to_script(struct sip_msg *msg, pv_param_t *param, pv_value_t *value)
{
    if (param->pvn.u.isname.type & AVP_NAME_STR)
        return attribute_to_script(msg, param, value);
    enum variable which = param->pvn.u.isname.name.n;
    str text = variable_get(msg, which);
    unsigned int rank = 0;
    if (text.s && (which == VAR_CALL_RANK || which == VAR_CALL_VALUE))
        text = selected_among(text, &rank);
    if (!text.s || ((which == VAR_VALUE || which == VAR_CALL_VALUE) && text.len == 0))
        return pv_get_null(msg, param, value);
    if (which == VAR_CALL_RANK || (which == VAR_RANK && str2int(&text, &rank) == 0))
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

// With these reasons, a decision's values are just those that were claimed.
static bool leaves_claims_alone(str reason)
{
    return is_same_text(reason, *LITERAL("no-header")) || is_same_text(reason, *LITERAL("granted")) ||
           is_same_text(reason, *LITERAL("dialog"));
}

bool variables_keep_decision(struct sip_msg *msg, rph_text judged, const rph_decision *decision)
{
    if (!leaves_claims_alone(str_of(decision->reason)) && !record_of(msg, CLAIMED)) {
        const rph_text *claimed = rph_claimed(judged);
        if (!claimed || !record_add(transaction_of(msg), CLAIMED, 0, str_of(*claimed)))
            module_report("cannot keep what a request has claimed");
        rph_result_free(claimed);
    }
    str state = write_state(decision);
    bool is_kept = state.s && record_add(transaction_of(msg), DECISION, 0, state);
    free(state.s);
    return is_kept;
}

struct stand_in variables_stand_in(struct dlg_cell *dialog, rph_text reason)
{
    struct stand_in before = stand_in;
    str claimed = dialog ? notes_claimed(dialog) : (str){0};
    stand_in.claimed = claimed.s ? strndup(claimed.s, claimed.len) : NULL;
    str values = dialog ? notes_values(dialog) : (str){0};
    rph_decision call = {.action = RPH_FORWARD, .reason = reason, .values = text_of(values.s ? &values : LITERAL(""))};
    str selected = selected_among(values, &call.rank);
    call.selected = text_of(&selected);
    stand_in.state = write_state(&call).s;
    return before;
}

void variables_stand_down(struct stand_in before)
{
    free(stand_in.state);
    free(stand_in.claimed);
    stand_in = before;
}

void variables_keep_answer(struct sip_msg *msg, const rph_answer *answer)
{
    rph_result_free(last_answer);
    last_answer = answer;
    last_answer_message = msg->id;
}
