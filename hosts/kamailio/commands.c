// SPDX-License-Identifier: GPL-2.0-or-later

#include "commands.h"

static void rpc_reload(rpc_t *rpc, void *context)
{
    void *result;
    uint64_t generation = rph_reload(enforcer);
    if (generation == 0)
        rpc->fault(context, 500, "%s", rph_last_error());
    else if (rpc->add(context, "{", &result) == 0)
        rpc->struct_add(result, "d", "generation", (int)generation);
}

static bool add_calls(rpc_t *rpc, void *shown, const rph_pool *pool)
{
    str name = str_of(pool->name);
    void *classes, *entry;
    if (rpc->struct_add(shown, "Suuu[", "name", &name, "capacity", (unsigned)pool->capacity, "used",
                        (unsigned)pool->used, "waiting", (unsigned)pool->waiting, "classes", &classes) < 0)
        return false;
    for (size_t i = 0; i < pool->class_count; i++) {
        str values = str_of(pool->classes[i].values);
        if (rpc->array_add(classes, "{", &entry) == 0)
            rpc->struct_add(entry, "Suu", "values", &values, "used", (unsigned)pool->classes[i].used, "waiting",
                            (unsigned)pool->classes[i].waiting);
    }
    return true;
}

static void add_servers(rpc_t *rpc, void *shown, const rph_shared_pool *pool, bool is_store_up)
{
    void *servers, *entry;
    if (rpc->struct_add(shown, "s[", "store", is_store_up ? "up" : "down", "servers", &servers) < 0)
        return;
    for (const rph_part *part = pool->parts; part < pool->parts + pool->part_count; part++)
        if (rpc->array_add(servers, "{", &entry) == 0 && add_calls(rpc, entry, &part->calls))
            rpc->struct_add(entry, "su", "state", part->is_live ? "live" : "silent", "age",
                            (unsigned)(part->age / 1000000));
}

static void rpc_pools(rpc_t *rpc, void *context)
{
    const rph_shared_pools *pools = rph_survey(enforcer);
    if (!pools)
        rpc->fault(context, 500, "%s", rph_last_error());
    for (size_t i = 0; pools && i < pools->count; i++) {
        void *shown;
        if (rpc->add(context, "{", &shown) < 0 || !add_calls(rpc, shown, &pools->items[i].whole))
            break;
        if (pools->has_store)
            add_servers(rpc, shown, &pools->items[i], pools->is_store_up);
    }
    rph_result_free(pools);
}

static const char *reload_help[] = {"Checks the policy file and, if it is valid, gives it to every worker.", NULL};
static const char *pools_help[] = {"Shows each pool's occupancy and queues.", NULL};

rpc_export_t rpc_commands[] = {
    {"rph.reload", rpc_reload, reload_help, 0},
    {"rph.pools", rpc_pools, pools_help, RET_ARRAY},
    {0},
};
