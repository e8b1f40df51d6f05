// SPDX-License-Identifier: GPL-2.0-or-later
// What the Kamailio and OpenSIPS modules share. Each supplies "server.h" and the `server_`
// functions; an optional argument is NULL when the script leaves it out.

#ifndef RPH_ADAPTER_H
#define RPH_ADAPTER_H

#include "server.h"

// What the script functions return.
enum { GO_ON = 1, STOP = 0, FAILED = -1, CHALLENGE = -2, ABSENT = -2 };

#define LITERAL(text) (&(str){text, sizeof text - 1})

static inline rph_text text_of(const str *text)
{
    return text ? (rph_text){text->s, text->len} : (rph_text){0};
}

static inline str str_of(rph_text text)
{
    return (str){(char *)text.data, text.length};
}

static inline uint64_t pair(uint32_t high, uint32_t low)
{
    return (uint64_t)high << 32 | low;
}

// adapter.c: loading, and the decision on a message.

extern rph *enforcer;
extern char *policy_path;
extern char *component_path;

bool adapter_start(void);
int adapter_enforce(struct sip_msg *msg, str *user);
int adapter_reply_options(struct sip_msg *msg, str *user);
void adapter_cap_response(struct sip_msg *response);
// `dialog` is storage that the result may point to.
rph_request adapter_request(struct sip_msg *msg, rph_text message, str *user, rph_fact *dialog);
bool adapter_is_initial(struct sip_msg *msg);
int adapter_reply(struct sip_msg *msg, const rph_reply *reply);
// Logs a failure of the module itself, and refuses the request with 500.
int adapter_fail(struct sip_msg *msg, const char *cause);

// variables.c: what $rph(...) shows.

enum variable { VAR_ACTION, VAR_RANK, VAR_REASON, VAR_VALUE, VAR_VALUES, VAR_RESULT, VAR_CODE, VAR_COUNT };

// -1 for an unknown name.
int variable_named(const str *name);
// Its `s` is NULL if it is not set.
str variable_get(struct sip_msg *msg, enum variable which);
int variable_to_script(struct sip_msg *msg, pv_param_t *param, pv_value_t *value);
// The values with which the request has been let through; `s` is NULL if it has not.
str variables_forwarded_values(struct sip_msg *msg);
bool variables_keep_decision(struct sip_msg *msg, const rph_decision *decision);
// For a new transaction. True if its request has been let through.
bool variables_follow_into_transaction(struct sip_msg *msg);
// Takes the answer over.
void variables_keep_answer(struct sip_msg *msg, const rph_answer *answer);

// transactions.c: tm, which is optional until a script admits calls to a pool.

extern struct tm_binds tm;

bool transactions_bind(void);
// NULL if the message has none.
struct cell *current_transaction(void);
// Has the responses of a transaction capped, if it is not NULL.
void transactions_watch(struct cell *transaction);
// Ends another call from within the newcomer's route.
void transactions_preempt(const rph_order *order);

// questions.c: the five functions.

int adapter_parse(struct sip_msg *msg, str *header);
int adapter_build_ordering(struct sip_msg *msg, str *order);
int adapter_select_highest(struct sip_msg *msg, str *values, str *order);
int adapter_authorize_check(struct sip_msg *msg, str *value, str *user);
int adapter_build_accept_header(struct sip_msg *msg, str *order);

// admission.c: pools.

// `waiter` goes to server_suspend; with NULL, the call cannot wait.
int adapter_admit(struct sip_msg *msg, str *pool, int units, void *waiter);
int adapter_release(struct sip_msg *msg, str *pool);
void adapter_dialog_ended(uint64_t dialog);
// Carries out what is due for waiting calls. Gives the microseconds until the next, or -1.
int64_t adapter_serve_queues(void);

// Supplied by each server.

bool server_add_counter(size_t counter, char *name);
void server_count(void *context, size_t counter);
void server_wake(void *context);
// What a loaded module exports under a name. If nothing, it logs that and gives NULL.
void *server_symbol(char *module, char *name);
// A text that the current transaction keeps. `s` is NULL if there is none.
str server_state(void);
bool server_set_state(str state);
// Stateless, unless the request has a transaction.
int server_reply(struct sip_msg *msg, int status, str *phrase);
// Calls adapter_cap_response with the transaction's state as the current one.
void server_cap_response(struct cell *transaction, struct sip_msg *response);
// The values recorded for the request's live dialog, valid until the next call; or `s` NULL.
str server_dialog_values(struct sip_msg *msg);
void server_record_dialog_values(struct sip_msg *msg, str values);
// Makes sure of a transaction and a dialog whose answer and end are reported; if it cannot, `holder`
// stays zero. STOP for a retransmission, and FAILED for a call that is already over.
int server_hold(struct sip_msg *msg, rph_holder *holder);
// 0 if the request has none.
uint64_t server_dialog(struct sip_msg *msg);
// Calls rph_parked, now or later, whatever happens.
bool server_suspend(struct sip_msg *msg, rph_holder holder, void *waiter);
void server_preempt(const rph_order *order);
// Sends a waiting call the reply, if it has a status; then resumes or drops it, as its fate says.
void server_serve_waiter(const rph_order *order, const rph_reply *reply);

#endif
