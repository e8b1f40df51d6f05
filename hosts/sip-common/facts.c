// SPDX-License-Identifier: GPL-2.0-or-later
// A script's facts are kept in one record. Each has the number of its name, its length, and its value.

#include "facts.h"

#include "records.h"

enum { GROUP, ENTITLED, FROM_PEER, NAME_COUNT };
// The other facts are the module's to give: with them, a script could pass for a dialog or a peer.
static const char *const NAMES[NAME_COUNT] = {"group", "entitled", "from-peer"};

struct heading {
    uint16_t name, length;
};

static int number_of(str name)
{
    for (int number = 0; number < NAME_COUNT; number++)
        if (is_same_text(name, whole(NAMES[number])))
            return number;
    return -1;
}

void facts_check_name(str name)
{
    if (number_of(name) < 0)
        LM_WARN("rph_fact(\"%.*s\") does nothing: use group, entitled or from-peer\n", name.len, name.s);
}

// Takes the first fact off `rest`, and gives the number of its name; or -1.
static int next_fact(str *rest, str *value)
{
    struct heading heading;
    if (rest->len < (int)sizeof heading)
        return -1;
    memcpy(&heading, rest->s, sizeof heading);
    *value = (str){rest->s + sizeof heading, heading.length};
    *rest = (str){value->s + value->len, rest->len - sizeof heading - value->len};
    return heading.name;
}

int adapter_fact(struct sip_msg *msg, str *name, str *value)
{
    int number = number_of(*name), count = 0;
    if (number < 0) {
        rph_report_mistake(enforcer, RPH_UNKNOWN_FACT, received_text(msg));
        return FAILED;
    }
    if (!is_given(value))
        return GO_ON;
    str earlier = record_text(record_of(msg, FACTS)), rest = earlier, other;
    while (next_fact(&rest, &other) >= 0)
        count++;
    struct heading heading = {number, value->len};
    str all = {NULL, earlier.len + sizeof heading + value->len};
    all.s = count < MOST_SCRIPT_FACTS && all.len <= UINT16_MAX ? malloc(all.len) : NULL;
    if (all.s) {
        if (earlier.s)
            memcpy(all.s, earlier.s, earlier.len);
        memcpy(all.s + earlier.len, &heading, sizeof heading);
        memcpy(all.s + earlier.len + sizeof heading, value->s, value->len);
    }
    bool is_kept = all.s && record_add(transaction_of(msg), FACTS, 0, all);
    free(all.s);
    if (!is_kept)
        module_report("cannot keep a fact: a request may have 64 of them, with 64 KiB in all");
    return is_kept ? GO_ON : FAILED;
}

void facts_add(struct facts *facts, const char *name, str value)
{
    if (value.s && facts->count < sizeof facts->items / sizeof *facts->items)
        facts->items[facts->count++] = (rph_fact){{name, strlen(name)}, text_of(&value)};
}

void facts_add_address(struct facts *facts, const char *name, struct ip_addr *address)
{
    char *text = facts->address_count < MOST_ADDRESS_FACTS ? facts->addresses[facts->address_count++] : NULL;
    bool is_known = text && inet_ntop(address->af, address->u.addr, text, INET6_ADDRSTRLEN);
    facts_add(facts, name, is_known ? whole(text) : *LITERAL(""));
}

void facts_add_from_script(struct facts *facts, struct sip_msg *msg)
{
    str rest = record_text(record_of(msg, FACTS)), value;
    for (int number; (number = next_fact(&rest, &value)) >= 0;)
        facts_add(facts, NAMES[number], value);
}

str facts_from_peer(struct cell *transaction, struct sip_msg *msg)
{
    str rest = record_text(transaction ? record_newest(transaction, FACTS) : record_of(msg, FACTS)), value, label = {0};
    for (int number; (number = next_fact(&rest, &value)) >= 0;)
        label = number == FROM_PEER ? value : label;
    return label;
}
