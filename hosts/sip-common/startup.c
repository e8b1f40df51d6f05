// SPDX-License-Identifier: GPL-2.0-or-later

#include "startup.h"

#include "certificates.h"

int startup_set_track_calls(modparam_t type UNUSED_, void *value)
{
    tracks_calls = value != NULL;
    if (!tracks_calls || module_loaded("tm"))
        return 0;
    LM_ERR("track_calls needs the tm module, loaded before it. If this is rph.cfg, include it after all your "
           "loadmodule lines, just above the main route\n");
    return -1;
}

// Refuses a policy that needs one of the hints, now and at each reload.
static bool rule_out(uint32_t hints, const char *advice)
{
    bool is_sound = rph_limit(enforcer, hints, (rph_text){advice, strlen(advice)});
    if (!is_sound)
        LM_ERR("%s\n", rph_last_error());
    return is_sound;
}

bool startup_check_script(void)
{
    bool follows_calls = module_loaded("tm") && module_loaded("dialog");
    if (!follows_calls && !rule_out(RPH_COUNTS_CALLS | RPH_APPLIES_EGRESS, "load the tm and dialog modules before rph"))
        return false;
    if (tracks_calls && !module_loaded("dialog")) {
        LM_ERR("track_calls needs the dialog module: load it before rph\n");
        return false;
    }
    if (!server_has_own_script())
        return true;
    // To shed a request that has already had its share of the worker only makes an overload worse.
    if (!server_script_calls("rph_shed") &&
        !rule_out(RPH_MEASURES_BACKLOG, "add `if (rph_shed()) exit;` to the main route, above its slow steps"))
        return false;
    bool admits = server_script_calls("rph_admit"), has_key = signing_key && *signing_key;
    if (server_script_calls("rph_sign") != has_key) {
        if (!has_key) {
            LM_ERR("rph_sign() needs the parameters signing_key and signing_url\n");
            return false;
        }
        LM_WARN("signing_key is set, but nothing calls rph_sign(), so no call is signed: call it before t_relay()\n");
    }
    if (server_included_route_is_unused())
        LM_WARN("nothing runs route[" INCLUDED_ROUTE "], so no priority is checked: add route(" INCLUDED_ROUTE
                "); before each t_relay()\n");
    else if (!server_script_calls("rph_enforce") && (admits || !server_script_calls("rph_authorize_check")))
        LM_WARN("nothing calls rph_enforce(), so no priority is checked: call it before each t_relay()\n");
    if (module_loaded("auth_db") && server_script_calls("rph_no_challenge") &&
        !server_script_calls("rph_should_authenticate"))
        LM_WARN("auth_db is loaded, but rph.cfg asks nobody for a password: " HOW_TO_USE_AUTH_DB "\n");
    if (!admits && rph_has_pool(enforcer, text_of(NULL)))
        LM_WARN("the policy has a pool, but nothing calls rph_admit(), so no call is counted: call it before "
                "t_relay(), or remove the pool\n");
    return true;
}

void startup_check_pool(str name)
{
    if (!rph_has_pool(enforcer, text_of(&name)))
        LM_WARN("rph_admit(\"%.*s\") limits no call: add [pool.%.*s] to the policy, or correct the name\n", name.len,
                name.s, name.len, name.s);
}
