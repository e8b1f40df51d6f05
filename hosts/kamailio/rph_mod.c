// SPDX-License-Identifier: GPL-2.0-or-later
// The Kamailio module: its script and KEMI functions, variables, statistics and parameters.

#include <dlfcn.h>

#include <core/counters.h>
#include <core/kemi.h>
#include <core/mod_fix.h>
#include <core/pt.h>
#include <core/socket_info.h>
#include <modules/sl/sl.h>

#include "adapter.h"
#include "admission.h"
#include "arrival.h"
#include "caller.h"
#include "calls.h"
#include "certificates.h"
#include "commands.h"
#include "ended_route.h"
#include "exits.h"
#include "gauges.h"
#include "holding.h"
#include "peers.h"
#include "prometheus.h"
#include "sharing.h"
#include "startup.h"
#include "survivors.h"
#include "tokens.h"
#include "variables.h"

MODULE_VERSION

static sl_api_t replies;
static counter_handle_t *counters;

bool server_add_counter(size_t counter, char *name)
{
    counters = realloc(counters, (counter + 1) * sizeof *counters);
    return counters && counter_register(&counters[counter], "rph", name, 0, NULL, NULL, "see rph's manual", 0) == 0;
}

static counter_val_t read_gauge(counter_handle_t handle UNUSED_, void *gauge)
{
    return rph_read_gauge(enforcer, gauge);
}

bool server_add_gauge(char *name, const rph_gauge *gauge)
{
    counter_handle_t handle;
    return counter_register(&handle, "rph", name, CNT_F_NO_RESET, read_gauge, (void *)gauge, "see rph's manual", 0) ==
           0;
}

void server_count(void *context UNUSED_, size_t counter)
{
    counter_inc(counters[counter]);
}

void *server_symbol(char *module, char *name)
{
    void *symbol = dlsym(find_module_by_name(module)->handle, name);
    if (!symbol)
        LM_ERR("this %s module lacks %s\n", module, name);
    return symbol;
}

int server_reply(struct sip_msg *msg, int status, str *phrase)
{
    return replies.freply(msg, status, phrase);
}

static int ki_admit_units(sip_msg_t *msg, str *pool, int units)
{
    // tm needs no context to suspend a call, so any pointer says that it can wait.
    return adapter_admit(msg, pool, units, msg);
}

static int ki_admit(sip_msg_t *msg, str *pool)
{
    return ki_admit_units(msg, pool, 1);
}

static int w_admit(sip_msg_t *msg, char *pool_param, char *units_param)
{
    str pool;
    int units = 1;
    if (fixup_get_svalue(msg, (gparam_t *)pool_param, &pool) < 0 ||
        (units_param && fixup_get_ivalue(msg, (gparam_t *)units_param, &units) < 0))
        return fail_request(msg, "cannot read the arguments of rph_admit()");
    return ki_admit_units(msg, &pool, units);
}

static int w_admit_one(sip_msg_t *msg, char *pool_param, char *none UNUSED_)
{
    return w_admit(msg, pool_param, NULL);
}

static int fixup_admit(void **param, int number)
{
    if (!calls_can_admit()) {
        LM_ERR("rph_admit() needs the tm and dialog modules, loaded before rph\n");
        return -1;
    }
    // A worker comes here for an argument that is an expression, at each call.
    if (process_no == 0 && number == 1 && !strchr(*param, '$'))
        startup_check_pool((str){*param, strlen(*param)});
    return fixup_spve_igp(param, number);
}

// An unset variable reads as empty text: a caller who has no name yet.
static str argument(sip_msg_t *msg, char *param)
{
    str text;
    return fixup_get_svalue(msg, (gparam_t *)param, &text) == 0 && text.s ? text : (str)str_init("");
}

static int fixup_fact(void **param, int number)
{
    if (process_no == 0 && number == 1 && !strchr(*param, '$'))
        facts_check_name(whole(*param));
    return fixup_spve_all(param, number);
}

static int fixup_sign(void **param, int number)
{
    return process_no == 0 && !strchr(*param, '$') && !tokens_check_sph(whole(*param)) ? -1
                                                                                       : fixup_spve_all(param, number);
}

static int w_fact(sip_msg_t *msg, char *name_param, char *value_param)
{
    str name = argument(msg, name_param), value = argument(msg, value_param);
    return adapter_fact(msg, &name, &value);
}

static int w_peer(sip_msg_t *msg, char *param, char *none UNUSED_)
{
    str label = argument(msg, param);
    return adapter_peer(msg, &label);
}

// Makes ki_ and w_ functions of an adapter_ function, with and without its last, optional argument.
#define OPTIONAL_ARGUMENT(name)                                                                                        \
    static int ki_##name(sip_msg_t *msg)                                                                               \
    {                                                                                                                  \
        return adapter_##name(msg, NULL);                                                                              \
    }                                                                                                                  \
    static int w_##name(sip_msg_t *msg, char *none UNUSED_, char *nor UNUSED_)                                         \
    {                                                                                                                  \
        return ki_##name(msg);                                                                                         \
    }                                                                                                                  \
    static int w_##name##_with(sip_msg_t *msg, char *param, char *none UNUSED_)                                        \
    {                                                                                                                  \
        str text = argument(msg, param);                                                                               \
        return adapter_##name(msg, &text);                                                                             \
    }

#define NO_ARGUMENT(name)                                                                                              \
    static int w_##name(sip_msg_t *msg, char *none UNUSED_, char *nor UNUSED_)                                         \
    {                                                                                                                  \
        return adapter_##name(msg);                                                                                    \
    }

#define OPTIONAL_SECOND_ARGUMENT(name)                                                                                 \
    static int ki_##name(sip_msg_t *msg, str *first)                                                                   \
    {                                                                                                                  \
        return adapter_##name(msg, first, NULL);                                                                       \
    }                                                                                                                  \
    static int w_##name(sip_msg_t *msg, char *param, char *none UNUSED_)                                               \
    {                                                                                                                  \
        str first = argument(msg, param);                                                                              \
        return ki_##name(msg, &first);                                                                                 \
    }                                                                                                                  \
    static int w_##name##_with(sip_msg_t *msg, char *param, char *second_param)                                        \
    {                                                                                                                  \
        str first = argument(msg, param), second = argument(msg, second_param);                                        \
        return adapter_##name(msg, &first, &second);                                                                   \
    }

NO_ARGUMENT(metrics)
NO_ARGUMENT(no_challenge)
NO_ARGUMENT(shed)
NO_ARGUMENT(should_authenticate)
OPTIONAL_ARGUMENT(authenticated)
OPTIONAL_ARGUMENT(enforce)
OPTIONAL_ARGUMENT(reply_options)
OPTIONAL_ARGUMENT(release)
OPTIONAL_ARGUMENT(sign)
OPTIONAL_ARGUMENT(parse)
OPTIONAL_ARGUMENT(build_ordering)
OPTIONAL_ARGUMENT(build_accept_header)
OPTIONAL_SECOND_ARGUMENT(select_highest)
OPTIONAL_SECOND_ARGUMENT(authorize_check)

#define REQUESTS (REQUEST_ROUTE | FAILURE_ROUTE)
#define COMMAND(name, least, routes)                                                                                   \
    {"rph_" #name, w_##name, least, least ? fixup_spve_all : NULL, least ? fixup_free_spve_all : NULL, routes},        \
    {                                                                                                                  \
        "rph_" #name, w_##name##_with, least + 1, fixup_spve_all, fixup_free_spve_all, routes                          \
    }

static cmd_export_t commands[] = {
    COMMAND(enforce, 0, REQUESTS),
    COMMAND(authenticated, 0, REQUESTS),
    {"rph_shed", w_shed, 0, NULL, NULL, REQUEST_ROUTE},
    {"rph_no_challenge", w_no_challenge, 0, NULL, NULL, REQUESTS},
    {"rph_should_authenticate", w_should_authenticate, 0, NULL, NULL, REQUESTS},
    {"rph_fact", w_fact, 2, fixup_fact, fixup_free_spve_all, REQUESTS},
    {"rph_peer", w_peer, 1, fixup_spve_all, fixup_free_spve_all, REQUESTS | BRANCH_ROUTE},
    {"rph_sign", w_sign, 0, NULL, NULL, REQUESTS | BRANCH_ROUTE},
    {"rph_sign", w_sign_with, 1, fixup_sign, fixup_free_spve_all, REQUESTS | BRANCH_ROUTE},
    {"rph_metrics", w_metrics, 0, NULL, NULL, ANY_ROUTE},
    COMMAND(reply_options, 0, REQUEST_ROUTE),
    COMMAND(release, 0, ANY_ROUTE),
    COMMAND(parse, 0, ANY_ROUTE),
    COMMAND(build_ordering, 0, ANY_ROUTE),
    COMMAND(build_accept_header, 0, ANY_ROUTE),
    COMMAND(select_highest, 1, ANY_ROUTE),
    COMMAND(authorize_check, 1, REQUESTS | BRANCH_ROUTE),
    {"rph_admit", w_admit_one, 1, fixup_admit, fixup_free_spve_igp, REQUESTS},
    {"rph_admit", w_admit, 2, fixup_admit, fixup_free_spve_igp, REQUESTS},
    {0},
};

#define KEMI(name, function, ...)                                                                                      \
    {                                                                                                                  \
        str_init("rph"), str_init(name), SR_KEMIP_INT, function,                                                       \
        {                                                                                                              \
            __VA_ARGS__                                                                                                \
        }                                                                                                              \
    }

static sr_kemi_t kemi_functions[] = {
    KEMI("enforce", ki_enforce, SR_KEMIP_NONE),
    KEMI("enforce_user", adapter_enforce, SR_KEMIP_STR),
    KEMI("authenticated", ki_authenticated, SR_KEMIP_NONE),
    KEMI("authenticated_user", adapter_authenticated, SR_KEMIP_STR),
    KEMI("shed", adapter_shed, SR_KEMIP_NONE),
    KEMI("no_challenge", adapter_no_challenge, SR_KEMIP_NONE),
    KEMI("should_authenticate", adapter_should_authenticate, SR_KEMIP_NONE),
    KEMI("fact", adapter_fact, SR_KEMIP_STR, SR_KEMIP_STR),
    KEMI("peer", adapter_peer, SR_KEMIP_STR),
    KEMI("sign", ki_sign, SR_KEMIP_NONE),
    KEMI("sign_sph", adapter_sign, SR_KEMIP_STR),
    KEMI("metrics", adapter_metrics, SR_KEMIP_NONE),
    KEMI("reply_options", ki_reply_options, SR_KEMIP_NONE),
    KEMI("reply_options_user", adapter_reply_options, SR_KEMIP_STR),
    KEMI("admit", ki_admit, SR_KEMIP_STR),
    KEMI("admit_units", ki_admit_units, SR_KEMIP_STR, SR_KEMIP_INT),
    KEMI("release", ki_release, SR_KEMIP_NONE),
    KEMI("release_pool", adapter_release, SR_KEMIP_STR),
    KEMI("parse", ki_parse, SR_KEMIP_NONE),
    KEMI("parse_header", adapter_parse, SR_KEMIP_STR),
    KEMI("build_ordering", ki_build_ordering, SR_KEMIP_NONE),
    KEMI("build_ordering_order", adapter_build_ordering, SR_KEMIP_STR),
    KEMI("select_highest", ki_select_highest, SR_KEMIP_STR),
    KEMI("select_highest_order", adapter_select_highest, SR_KEMIP_STR, SR_KEMIP_STR),
    KEMI("authorize_check", ki_authorize_check, SR_KEMIP_STR),
    KEMI("authorize_check_user", adapter_authorize_check, SR_KEMIP_STR, SR_KEMIP_STR),
    KEMI("build_accept_header", ki_build_accept_header, SR_KEMIP_NONE),
    KEMI("build_accept_header_order", adapter_build_accept_header, SR_KEMIP_STR),
    {.func = NULL},
};

static int parse_variable_name(pv_spec_t *spec, str *name)
{
    return variable_named(spec, name) ? 0 : -1;
}

static pv_export_t variables[] = {
    {.name = str_init("rph"), .type = PVT_OTHER, .getf = variable_to_script, .parse_name = parse_variable_name},
    {.getf = NULL},
};

static param_export_t parameters[] = {
    {"policy", PARAM_STRING, &policy_path},
    {"component", PARAM_STRING, &component_path},
    {"track_calls", PARAM_INT | PARAM_USE_FUNC, startup_set_track_calls},
    {"shed_on_arrival", PARAM_INT, &shed_on_arrival},
    {"store", PARAM_STRING, &store_url},
    {"store_grace", PARAM_INT, &store_grace},
    {"store_servers", PARAM_INT, &store_servers},
    {"server_name", PARAM_STRING, &own_name},
    {"trust", PARAM_STRING, &trust_path},
    {"crl", PARAM_STRING, &crl_path},
    {"certificates", PARAM_STRING, &certificates_path},
    {"certificate_hosts", PARAM_STRING | PARAM_USE_FUNC, holding_set_hosts},
    {"certificate_tls_roots", PARAM_STRING, &certificate_tls_roots},
    {"certificate_wait", PARAM_INT, &certificate_wait},
    {"signing_key", PARAM_STRING, &signing_key},
    {"signing_url", PARAM_STRING, &signing_url},
    {"event_callback", PARAM_STR, &event_callback},
    {"ended_callback", PARAM_STR, &ended_callback},
    {0},
};

// The server starts its modules in the order of their lines. Its list has the newest first.
static bool starts_after_tm(void)
{
    for (sr_module_t *module = get_loaded_modules(); strcmp(module->exports.name, "rph") != 0; module = module->next) {
        if (strcmp(module->exports.name, "tm") == 0) {
            LM_ERR("rph must be loaded after tm: move its loadmodule line down\n");
            return false;
        }
    }
    return true;
}

static int mod_init(void)
{
    if (sl_load_api(&replies) != 0) {
        LM_ERR("rph needs the sl module\n");
        return -1;
    }
    holding_register_process();
    str first_socket = get_first_socket() ? get_first_socket()->sock_str : (str){0};
    return starts_after_tm() && module_start() && sharing_start(first_socket) && certificates_start() &&
                   startup_check_script() && exits_bind() && calls_bind() && gauges_register() && prometheus_bind()
               ? 0
               : -1;
}

static int child_init(int rank)
{
    if (rank == PROC_INIT) {
        // The dialog module has read its database, and no call has come yet.
        survivors_sweep();
        return exits_watch_sending() && arrival_bind() ? 0 : -1;
    }
    return rank != PROC_MAIN || (calls_fork_processes() && holding_fork_process()) ? 0 : -1;
}

int mod_register(char *path UNUSED_, int *flags UNUSED_, void *none UNUSED_, void *nor UNUSED_)
{
    return sr_kemi_modules_add(kemi_functions);
}

struct module_exports exports = {
    .name = "rph",
    .dlflags = DEFAULT_DLFLAGS,
    .cmds = commands,
    .params = parameters,
    .rpc_methods = rpc_commands,
    .pv_items = variables,
    .init_mod_f = mod_init,
    .init_child_f = child_init,
};
