// SPDX-License-Identifier: GPL-2.0-or-later
// The OpenSIPS module: its script functions, variables, statistics, parameters and processes.

#include "adapter.h"
#include "admission.h"
#include "caller.h"
#include "calls.h"
#include "certificates.h"
#include "commands.h"
#include "exits.h"
#include "gauges.h"
#include "peers.h"
#include "sharing.h"
#include "startup.h"
#include "survivors.h"
#include "tokens.h"
#include "variables.h"

#include <dlfcn.h>

#include <modules/signaling/signaling.h>
#include <net/trans.h>
#include <statistics.h>

static struct sig_binds replies;
static stat_var **counters;

bool server_add_counter(size_t counter, char *name)
{
    counters = realloc(counters, (counter + 1) * sizeof *counters);
    return counters && register_stat("rph", name, &counters[counter], 0) == 0;
}

static unsigned long read_gauge(void *gauge)
{
    return rph_read_gauge(enforcer, gauge);
}

bool server_add_gauge(char *name, const rph_gauge *gauge)
{
    str text = whole(name);
    return !get_stat(&text) &&
           register_stat2("rph", name, (stat_var **)(void *)read_gauge, STAT_IS_FUNC, (void *)gauge, 0) == 0;
}

void server_count(void *context UNUSED_, size_t counter)
{
    update_stat(counters[counter], 1);
}

void *server_symbol(char *name_of_module, char *name)
{
    struct sr_module *module = modules;
    while (strcmp(module->exports->name, name_of_module) != 0)
        module = module->next;
    void *symbol = dlsym(module->handle, name);
    if (!symbol)
        LM_ERR("this %s module lacks %s\n", name_of_module, name);
    return symbol;
}

int server_reply(struct sip_msg *msg, int status, str *phrase)
{
    return replies.reply(msg, status, phrase, NULL);
}

static int w_admit(struct sip_msg *msg, str *pool, int *units)
{
    return adapter_admit(msg, pool, units ? *units : 1, NULL);
}

static int w_async_admit(struct sip_msg *msg, async_ctx *context, str *pool, int *units)
{
    int result = adapter_admit(msg, pool, units ? *units : 1, context);
    // A victim's routes may have launched work of their own, whose status tm would take for ours.
    async_status = result == STOP ? ASYNC_NO_FD : ASYNC_NO_IO;
    return result == STOP ? GO_ON : result;
}

// Its dialog-less form sends a call's later requests in a loop once the call has a dialog after all.
static void check_topology_hiding(void)
{
    bool follows_calls = tracks_calls || rph_needs(enforcer) & (RPH_COUNTS_CALLS | RPH_APPLIES_EGRESS);
    if ((follows_calls || server_script_calls("rph_admit")) && module_loaded("topology_hiding") &&
        is_script_func_used("topology_hiding", -1) && !is_script_func_used("create_dialog", -1)) {
        int *forces_dialog = server_symbol("topology_hiding", "force_dialog");
        if (forces_dialog && !*forces_dialog)
            LM_WARN("rph makes a dialog for a call, so call create_dialog() before topology_hiding(), or the call's "
                    "ACK and BYE are lost\n");
    }
}

static int fixup_pool(void **name)
{
    // A worker comes here for a name with variables, at each call.
    if (process_no == 0)
        startup_check_pool(*(str *)*name);
    if (!calls_can_admit())
        LM_ERR("rph_admit() needs the tm and dialog modules\n");
    return calls_can_admit() ? 0 : -1;
}

static int fixup_fact_name(void **name)
{
    if (process_no == 0)
        facts_check_name(*(str *)*name);
    return 0;
}

static int fixup_sph(void **sph)
{
    return process_no == 0 && !tokens_check_sph(*(str *)*sph) ? -1 : 0;
}

#define TEXT                                                                                                           \
    {                                                                                                                  \
        CMD_PARAM_STR, NULL, NULL                                                                                      \
    }
#define OPTIONAL(type)                                                                                                 \
    {                                                                                                                  \
        type | CMD_PARAM_OPT, NULL, NULL                                                                               \
    }
#define POOL_AND_UNITS                                                                                                 \
    {                                                                                                                  \
        {CMD_PARAM_STR, fixup_pool, NULL}, OPTIONAL(CMD_PARAM_INT)                                                     \
    }
#define REQUESTS (REQUEST_ROUTE | FAILURE_ROUTE)
// The server calls each function with the arguments that its entry declares.
#define AS(type, function) ((type)(void (*)(void))function)
#define COMMAND(name, routes, ...)                                                                                     \
    {                                                                                                                  \
        "rph_" #name, AS(cmd_function, adapter_##name), {__VA_ARGS__}, routes                                          \
    }

static const cmd_export_t commands[] = {
    COMMAND(enforce, REQUESTS, OPTIONAL(CMD_PARAM_STR)),
    COMMAND(authenticated, REQUESTS, OPTIONAL(CMD_PARAM_STR)),
    COMMAND(shed, REQUEST_ROUTE, {0}),
    COMMAND(no_challenge, REQUESTS, {0}),
    COMMAND(should_authenticate, REQUESTS, {0}),
    COMMAND(fact, REQUESTS, {CMD_PARAM_STR, fixup_fact_name, NULL}, TEXT),
    COMMAND(peer, REQUESTS | BRANCH_ROUTE, TEXT),
    COMMAND(sign, REQUESTS | BRANCH_ROUTE, {CMD_PARAM_STR | CMD_PARAM_OPT, fixup_sph, NULL}),
    COMMAND(reply_options, REQUEST_ROUTE, OPTIONAL(CMD_PARAM_STR)),
    COMMAND(release, ALL_ROUTES, OPTIONAL(CMD_PARAM_STR)),
    COMMAND(parse, ALL_ROUTES, OPTIONAL(CMD_PARAM_STR)),
    COMMAND(build_ordering, ALL_ROUTES, OPTIONAL(CMD_PARAM_STR)),
    COMMAND(build_accept_header, ALL_ROUTES, OPTIONAL(CMD_PARAM_STR)),
    COMMAND(select_highest, ALL_ROUTES, TEXT, OPTIONAL(CMD_PARAM_STR)),
    COMMAND(authorize_check, REQUESTS | BRANCH_ROUTE, TEXT, OPTIONAL(CMD_PARAM_STR)),
    {"rph_admit", AS(cmd_function, w_admit), POOL_AND_UNITS, REQUESTS},
    {0},
};

static const acmd_export_t async_commands[] = {
    {"rph_admit", AS(acmd_function, w_async_admit), POOL_AND_UNITS},
    {0},
};

static int parse_variable_name(pv_spec_t *spec, const str *name)
{
    return variable_named(spec, name) ? 0 : -1;
}

static const pv_export_t variables[] = {
    {.name = {"rph", 3}, .type = 1000, .getf = variable_to_script, .parse_name = parse_variable_name},
    {.getf = NULL},
};

// A script can neither load a module twice nor ask whether it has, so an included file cannot load dialog.
static int set_track_calls(modparam_t type, void *value)
{
    if (startup_set_track_calls(type, value) < 0)
        return -1;
    return tracks_calls && !module_loaded("dialog") ? load_module((char[]){"dialog.so"}) : 0;
}

static const param_export_t parameters[] = {
    {"policy", STR_PARAM, &policy_path},
    {"component", STR_PARAM, &component_path},
    {"track_calls", INT_PARAM | USE_FUNC_PARAM, set_track_calls},
    {"store", STR_PARAM, &store_url},
    {"store_grace", INT_PARAM, &store_grace},
    {"store_servers", INT_PARAM, &store_servers},
    {"server_name", STR_PARAM, &own_name},
    {"trust", STR_PARAM, &trust_path},
    {"crl", STR_PARAM, &crl_path},
    {"certificates", STR_PARAM, &certificates_path},
    {"certificate_hosts", STR_PARAM, &certificate_hosts},
    {"certificate_tls_roots", STR_PARAM, &certificate_tls_roots},
    {"certificate_wait", INT_PARAM, &certificate_wait},
    {"signing_key", STR_PARAM, &signing_key},
    {"signing_url", STR_PARAM, &signing_url},
    {0},
};

static const dep_export_t dependencies = {
    .md = {{MOD_TYPE_DEFAULT, "signaling", DEP_ABORT},
           {MOD_TYPE_DEFAULT, "tm", DEP_SILENT},
           {MOD_TYPE_DEFAULT, "dialog", DEP_SILENT}},
    .mpd = {{0}},
};

static void keep_store(int rank UNUSED_)
{
    for (;;)
        sharing_keep();
}

static void watch_dialogs(int rank UNUSED_)
{
    for (;;)
        survivors_watch();
}

static void fetch_certificates(int rank UNUSED_)
{
    for (;;)
        certificates_fetch();
}

static proc_export_t processes[] = {
    {.name = "rph store", .function = keep_store},
    {.name = "rph takeover", .function = watch_dialogs},
    {.name = "rph certificates", .function = fetch_certificates},
    {0},
};

// From 3.5 on, the list's entries only begin with a socket_info.
static str first_socket(void)
{
    for (int protocol = PROTO_FIRST; protocol < PROTO_LAST; protocol++)
        if (protos[protocol].listeners)
            return ((struct socket_info *)protos[protocol].listeners)->sock_str;
    return (str){0};
}

static int mod_init(void)
{
    if (load_sig_api(&replies) != 0)
        return -1;
    if (!module_start() || !sharing_start(first_socket()) || !certificates_start() || !startup_check_script() ||
        !exits_bind() || !calls_bind() || !gauges_register())
        return -1;
    check_topology_hiding();
    processes[0].no = shares_pools, processes[1].no = survivors_may_come(),
    processes[2].no = certificates_are_fetched();
    // The dialog module has read its database, and no call has come yet.
    survivors_sweep();
    return 0;
}

struct module_exports exports = {
    .name = "rph",
    .type = MOD_TYPE_DEFAULT,
    .ver_info = MODULE_VERSION,
    .dlflags = DEFAULT_DLFLAGS,
    .deps = &dependencies,
    .cmds = commands,
    .acmds = async_commands,
    .params = parameters,
    .mi_cmds = mi_commands,
    .items = variables,
    .procs = processes,
    .init_f = mod_init,
};
