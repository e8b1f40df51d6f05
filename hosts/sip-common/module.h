// SPDX-License-Identifier: GPL-2.0-or-later
// What the Kamailio and OpenSIPS modules share: the loaded policy, and small tools. Each module
// supplies "server.h", and the `server_` functions that the headers here declare.

#ifndef RPH_MODULE_H
#define RPH_MODULE_H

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

// Its `s` is NULL if `text` is.
static inline str whole(const char *text)
{
    return (str){(char *)text, text ? strlen(text) : 0};
}

static inline rph_text received_text(struct sip_msg *msg)
{
    return (rph_text){msg->buf, msg->len};
}

static inline bool is_same_text(str one, str other)
{
    return one.len == other.len && (one.len == 0 || memcmp(one.s, other.s, one.len) == 0);
}

static inline bool holds_text(str text, str part)
{
    for (int at = 0; at + part.len <= text.len; at++)
        if (memcmp(text.s + at, part.s, part.len) == 0)
            return true;
    return false;
}

// An unset variable becomes empty text, or this.
static inline bool is_given(const str *argument)
{
    return argument && argument->len > 0 && !is_same_text(*argument, *LITERAL("<null>"));
}

static inline uint64_t pair(uint32_t high, uint32_t low)
{
    return (uint64_t)high << 32 | low;
}

extern rph *enforcer;
extern char *policy_path;
extern char *component_path;
// Whether every call gets a dialog, so that an INVITE with a To tag and none is no call's.
extern bool tracks_calls;
// Whether the parameter `store` is set.
extern bool shares_pools;

bool module_start(void);
// Counts and logs something that the module could not do.
void module_report(const char *cause);
void free_shared(void *block);
bool is_initial_request(struct sip_msg *msg);
int send_reply(struct sip_msg *msg, const rph_reply *reply);
// Logs a failure of the module itself, and refuses the request with 500.
int fail_request(struct sip_msg *msg, const char *cause);

bool server_add_counter(size_t counter, char *name);
void server_count(void *context, size_t counter);
void server_wake(void *context);
// What a loaded module exports under a name. If nothing, it logs that and gives NULL.
void *server_symbol(char *module, char *name);
// Stateless, unless the request has a transaction.
int server_reply(struct sip_msg *msg, int status, str *phrase);

#endif
