// SPDX-License-Identifier: GPL-2.0-or-later

#include "gauges.h"

// Kamailio numbers all its statistics with 16 bits, and gives each a place in every process.
enum { MOST_GAUGES = 4096 };

bool gauges_register(void)
{
    const rph_gauges *gauges = rph_list_gauges(enforcer);
    if (!gauges) {
        LM_ERR("%s\n", rph_last_error());
        return false;
    }
    if (gauges->count > MOST_GAUGES)
        LM_WARN("the policy has so many pools and values that only the first %d of their %zu gauges are statistics\n",
                MOST_GAUGES, gauges->count);
    for (size_t i = 0; i < gauges->count && i < MOST_GAUGES; i++) {
        char *name = strndup(gauges->items[i].statistic.data, gauges->items[i].statistic.length);
        if (!name)
            return false;
        if (!server_add_gauge(name, &gauges->items[i]))
            LM_WARN("there is no statistic %s: do two pools' names differ only in punctuation?\n", name);
    }
    return true;
}
