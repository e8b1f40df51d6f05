// SPDX-License-Identifier: GPL-2.0-or-later
// What a decision is told beside the message: by the script, and by the module itself.

#ifndef RPH_FACTS_H
#define RPH_FACTS_H

#include <arpa/inet.h>

#include "transactions.h"

enum { MOST_SCRIPT_FACTS = 64, MOST_OWN_FACTS = 16, MOST_ADDRESS_FACTS = 2 };

// Clear it with facts_begin: it is too large to zero for each request.
struct facts {
    size_t count, address_count;
    rph_fact items[MOST_SCRIPT_FACTS + MOST_OWN_FACTS];
    char addresses[MOST_ADDRESS_FACTS][INET6_ADDRSTRLEN];
};

// For scripts. What it says lasts for one request.
int adapter_fact(struct sip_msg *msg, str *name, str *value);
// Warns at start-up of a name that a script cannot give.
void facts_check_name(str name);

static inline void facts_begin(struct facts *facts)
{
    facts->count = facts->address_count = 0;
}

// Does nothing if `value` has `s` NULL. The text must outlast the facts.
void facts_add(struct facts *facts, const char *name, str value);
void facts_add_address(struct facts *facts, const char *name, struct ip_addr *address);
// Adds what the script has said about the request of `msg`.
void facts_add_from_script(struct facts *facts, struct sip_msg *msg);
// The label that the script last gave as `from-peer` for the request of a transaction or a message; or `s` NULL.
str facts_from_peer(struct cell *transaction, struct sip_msg *msg);

#endif
