// SPDX-License-Identifier: GPL-2.0-or-later
// An auth function marks the header that it examines, whether the password is right or not. So a
// mark tells which header was checked, and only the script can tell that the check succeeded.

#include "caller.h"

#include "records.h"

static struct hdr_field *examined_among(struct hdr_field *first)
{
    return first && first->parsed ? ((auth_body_t *)first->parsed)->authorized : NULL;
}

// NULL if there is none, or one of each kind: then it is not known which of them was right.
static struct hdr_field *examined_header(struct sip_msg *msg)
{
    struct hdr_field *for_proxy = examined_among(msg->proxy_auth), *for_server = examined_among(msg->authorization);
    return for_proxy && for_server ? NULL : for_proxy ? for_proxy : for_server;
}

static dig_cred_t *credentials_in(struct hdr_field *header)
{
    return header && header->parsed ? &((auth_body_t *)header->parsed)->digest : NULL;
}

// As the stock script sets auth_db up, a subscriber's password is right in any realm that they ask for.
static bool is_realm_proved(str realm)
{
    int *uses_domain = module_loaded("auth_db") ? server_symbol("auth_db", "use_domain") : NULL;
    int *has_plain_passwords = uses_domain ? server_symbol("auth_db", "calc_ha1") : NULL;
    return !has_plain_passwords || !*has_plain_passwords || *uses_domain || check_self(&realm, 0, 0) > 0;
}

static int keep(struct sip_msg *msg, enum kind kind, str text)
{
    if (text.s && record_add(transaction_of(msg), kind, 0, text))
        return GO_ON;
    module_report("cannot keep what the script says about a caller");
    return FAILED;
}

int adapter_authenticated(struct sip_msg *msg, str *user)
{
    if (user) {
        caller_check_name(msg, user);
        return is_given(user) ? keep(msg, USER, *user) : FAILED;
    }
    dig_cred_t *checked = credentials_in(examined_header(msg));
    if (!checked || checked->username.user.len == 0)
        return FAILED;
    str name = checked->username.user, domain = checked->username.domain, realm = checked->realm;
    // The subscriber is looked up under one of the two, and the other is the caller's to choose.
    if (domain.len > 0 && (domain.len != realm.len || strncasecmp(domain.s, realm.s, realm.len) != 0))
        return FAILED;
    if (!is_realm_proved(realm))
        return FAILED;
    str identity = {malloc(name.len + realm.len + 1), name.len + realm.len + 1};
    if (identity.s) {
        memcpy(identity.s, name.s, name.len);
        identity.s[name.len] = '@';
        memcpy(identity.s + name.len + 1, realm.s, realm.len);
    }
    int result = keep(msg, USER, identity);
    free(identity.s);
    return result;
}

int adapter_no_challenge(struct sip_msg *msg)
{
    return keep(msg, NO_CHALLENGE, *LITERAL(""));
}

rph_text caller_name(struct sip_msg *msg, str *given)
{
    str name = is_given(given) ? *given : record_text(record_of(msg, USER));
    return text_of(&name);
}

bool caller_can_be_challenged(struct sip_msg *msg)
{
    return !record_of(msg, NO_CHALLENGE);
}

// It reads no further than it must: OpenSIPS overlooks second credentials once all headers are read.
bool caller_has_credentials(struct sip_msg *msg)
{
    return parse_headers(msg, HDR_PROXYAUTH_F, 0) >= 0 && (msg->proxy_auth || msg->authorization);
}

// $au and its kin read the first header, and parse it to do so.
void caller_check_name(struct sip_msg *msg, str *given)
{
    struct hdr_field *first = msg->proxy_auth ? msg->proxy_auth : msg->authorization;
    dig_cred_t *claimed = credentials_in(first), *checked = credentials_in(examined_among(first));
    if (!claimed || claimed == checked || !is_given(given))
        return;
    str name = *given, domain = {0};
    if (name.len > 4 && strncasecmp(name.s, "sip:", 4) == 0)
        name = (str){name.s + 4, name.len - 4};
    char *at = memchr(name.s, '@', name.len);
    if (at) {
        domain = (str){at + 1, name.s + name.len - at - 1};
        name.len = at - name.s;
    }
    // The same user may have logged in to two realms, of which ours is the second.
    bool is_checked =
        checked && is_same_text(name, checked->username.user) && (!at || !is_same_text(domain, claimed->realm));
    if (is_same_text(name, claimed->username.user) && !is_checked)
        rph_report_mistake(enforcer, RPH_UNCHECKED_CREDENTIALS, received_text(msg));
}

static bool is_consumed(struct sip_msg *msg, struct hdr_field *header)
{
    for (struct lump *lump = msg->add_rm; lump; lump = lump->next)
        if (lump->op == LUMP_DEL && msg->buf + lump->u.offset == header->name.s)
            return true;
    return false;
}

void caller_check_challenge(struct sip_msg *msg)
{
    // An Authorization header is for the far end, unless that is the registrar.
    if (!caller_has_credentials(msg) || (!msg->proxy_auth && msg->REQ_METHOD != METHOD_REGISTER))
        return;
    struct hdr_field *examined = examined_header(msg);
    // Credentials for another realm have been parsed, and those with a wrong password are not consumed.
    if (examined ? is_consumed(msg, examined) : !credentials_in(msg->proxy_auth) && !credentials_in(msg->authorization))
        rph_report_mistake(enforcer, RPH_CREDENTIALS_IGNORED, received_text(msg));
}
