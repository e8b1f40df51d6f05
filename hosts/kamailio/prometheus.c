// SPDX-License-Identifier: GPL-2.0-or-later

#include "prometheus.h"

enum { NAME_SIZE = 64 };

// The module has no API, but exports this.
static int (*set_gauge)(str *name, double amount, str *first_label, str *second_label, str *third_label);

int adapter_metrics(struct sip_msg *msg UNUSED_)
{
    const rph_gauges *gauges = set_gauge ? rph_list_gauges(enforcer) : NULL;
    bool is_whole = gauges != NULL;
    for (size_t i = 0; gauges && i < gauges->count; i++) {
        const rph_gauge *gauge = &gauges->items[i];
        char name[NAME_SIZE];
        snprintf(name, sizeof name, "rph_%.*s", (int)gauge->name.length, gauge->name.data);
        str metric = whole(name), pool = str_of(gauge->pool), value = str_of(gauge->value);
        is_whole &=
            set_gauge(&metric, rph_read_gauge(enforcer, gauge), &pool, value.len > 0 ? &value : NULL, NULL) == 0;
    }
    rph_result_free(gauges);
    if (!is_whole)
        module_report(set_gauge ? "cannot give xhttp_prom the gauges" : "rph_metrics() needs the xhttp_prom module");
    return is_whole ? GO_ON : FAILED;
}

// All are declared, since a reload may bring the first pool. One that is never set is not shown.
bool prometheus_bind(void)
{
    if (!module_loaded("xhttp_prom"))
        return true;
    int (*declare)(char *specification);
    *(void **)&declare = server_symbol("xhttp_prom", "prom_gauge_create");
    *(void **)&set_gauge = server_symbol("xhttp_prom", "prom_gauge_set");
    rph_text name;
    for (size_t kind = 0; declare && (name = rph_gauge_kind(kind)).data; kind++) {
        char specification[2 * NAME_SIZE];
        snprintf(specification, sizeof specification, "name=rph_%.*s;label=%s", (int)name.length, name.data,
                 memcmp(name.data, "pool_", 5) == 0 ? "pool" : "pool:value");
        if (declare(specification) < 0)
            return false;
    }
    return true;
}
