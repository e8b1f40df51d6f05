// SPDX-License-Identifier: GPL-2.0-or-later

#include "commands.h"

static mi_response_t *mi_failure(void)
{
    return init_mi_error(500, rph_last_error(), strlen(rph_last_error()));
}

static mi_response_t *mi_reload(const mi_params_t *params UNUSED_, struct mi_handler *handler UNUSED_)
{
    mi_item_t *result;
    uint64_t generation = rph_reload(enforcer);
    mi_response_t *response = generation ? init_mi_result_object(&result) : mi_failure();
    if (generation && response)
        add_mi_number(result, MI_SSTR("generation"), generation);
    return response;
}

static mi_item_t *add_usage(mi_item_t *list, char *key, rph_text name, uint64_t used, uint64_t waiting)
{
    mi_item_t *entry = list ? add_mi_object(list, NULL, 0) : NULL;
    if (entry) {
        add_mi_string(entry, key, strlen(key), name.data, name.length);
        add_mi_number(entry, MI_SSTR("used"), used);
        add_mi_number(entry, MI_SSTR("waiting"), waiting);
    }
    return entry;
}

static mi_item_t *add_calls(mi_item_t *list, const rph_pool *pool)
{
    mi_item_t *shown = add_usage(list, "name", pool->name, pool->used, pool->waiting);
    if (!shown || add_mi_number(shown, MI_SSTR("capacity"), pool->capacity) < 0)
        return NULL;
    mi_item_t *classes = add_mi_array(shown, MI_SSTR("classes"));
    for (size_t i = 0; i < pool->class_count; i++)
        add_usage(classes, "values", pool->classes[i].values, pool->classes[i].used, pool->classes[i].waiting);
    return shown;
}

static void add_word(mi_item_t *object, char *key, const char *word)
{
    add_mi_string(object, key, strlen(key), word, strlen(word));
}

static void add_servers(mi_item_t *shown, const rph_shared_pool *pool, bool is_store_up)
{
    add_word(shown, "store", is_store_up ? "up" : "down");
    mi_item_t *servers = add_mi_array(shown, MI_SSTR("servers")), *entry;
    for (const rph_part *part = pool->parts; part < pool->parts + pool->part_count; part++) {
        if ((entry = add_calls(servers, &part->calls))) {
            add_word(entry, "state", part->is_live ? "live" : "silent");
            add_mi_number(entry, MI_SSTR("age"), part->age / 1000000);
        }
    }
}

static mi_response_t *mi_pools(const mi_params_t *params UNUSED_, struct mi_handler *handler UNUSED_)
{
    mi_item_t *list;
    const rph_shared_pools *pools = rph_survey(enforcer);
    mi_response_t *response = pools ? init_mi_result_array(&list) : mi_failure();
    for (size_t i = 0; pools && response && i < pools->count; i++) {
        mi_item_t *shown = add_calls(list, &pools->items[i].whole);
        if (shown && pools->has_store)
            add_servers(shown, &pools->items[i], pools->is_store_up);
    }
    rph_result_free(pools);
    return response;
}

const mi_export_t mi_commands[] = {
    {"rph_reload", "Checks the policy file and, if it is valid, gives it to every worker.", .recipes = {{mi_reload}}},
    {"rph_pools", "Shows each pool's occupancy and queues.", .recipes = {{mi_pools}}},
    {0},
};
