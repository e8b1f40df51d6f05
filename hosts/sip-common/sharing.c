// SPDX-License-Identifier: GPL-2.0-or-later

#include "sharing.h"

#include <ctype.h>

enum { LONGEST_NAME = 64, LONGEST_GRACE = 7 * 24 * 3600 };

char *store_url, *own_name;
int store_grace = 300, store_servers = 1;

static bool set_name(str first_socket)
{
    if (own_name)
        return rph_set_name(enforcer, (rph_text){own_name, strlen(own_name)});
    char name[LONGEST_NAME];
    size_t length = first_socket.len < LONGEST_NAME ? first_socket.len : LONGEST_NAME;
    for (size_t i = 0; i < length; i++)
        name[i] =
            isalnum((unsigned char)first_socket.s[i]) || strchr(".:[]", first_socket.s[i]) ? first_socket.s[i] : '-';
    return length == 0 || rph_set_name(enforcer, (rph_text){name, length});
}

static const char *complaint(str first_socket)
{
    if (!set_name(first_socket))
        return rph_last_error();
    if (store_grace < 0 || store_grace > LONGEST_GRACE)
        return "store_grace is a number of seconds from 0 to 604800";
    if (store_servers < 1)
        return "store_servers is a number of servers, at least 1";
    if (shares_pools && !(module_loaded("tm") && module_loaded("dialog")))
        return "a store shares pools, which need the tm and dialog modules";
    return !shares_pools || rph_share(enforcer, store_url, store_grace, store_servers) ? NULL : rph_last_error();
}

bool sharing_start(str first_socket)
{
    // An empty parameter is an unset one, so that one script can serve with and without a store.
    shares_pools = store_url && *store_url;
    const char *cause = complaint(first_socket);
    if (cause)
        LM_ERR("%s\n", cause);
    else if (shares_pools && !rph_has_pool(enforcer, text_of(NULL)) && !(rph_needs(enforcer) & RPH_COUNTS_REQUESTS))
        LM_WARN("the policy has no pool and no quota, so the store is not used\n");
    return !cause;
}

void sharing_keep(void)
{
    if (rph_keep(enforcer))
        return;
    // Workers go on without it, as when the store is down.
    module_report(rph_last_error());
    sleep(1);
}
