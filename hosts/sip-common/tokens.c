// SPDX-License-Identifier: GPL-2.0-or-later

#include "tokens.h"

#include "certificates.h"
#include "last_word.h"
#include "variables.h"
#include "wishes.h"

static const str CALLBACK = str_init("psap-callback"), PLAIN = str_init("plain");

bool tokens_check_sph(str sph)
{
    if (!is_given(&sph) || is_same_text(sph, CALLBACK))
        return true;
    LM_ERR("rph_sign() takes no argument, or \"psap-callback\"\n");
    return false;
}

int adapter_sign(struct sip_msg *msg, str *sph)
{
    if (msg->first_line.type != SIP_REQUEST || msg->REQ_METHOD != METHOD_INVITE || (sph && !tokens_check_sph(*sph)))
        return FAILED;
    if (!signing_key || !*signing_key) {
        module_report("a call is not signed: rph_sign() needs the parameter signing_key");
        return FAILED;
    }
    struct cell *transaction = transaction_of(msg);
    if (wish_add(msg, SIGNING, is_given(sph) ? CALLBACK : PLAIN) &&
        (!transaction || server_watch_branches(transaction)))
        return GO_ON;
    module_report("a call is not signed: out of memory");
    return FAILED;
}

static bool keep(struct sip_msg *msg, enum kind kind, const rph_text *text)
{
    bool is_kept = text && (text->length == 0 || record_add(transaction_of(msg), kind, 0, str_of(*text)));
    rph_result_free(text);
    return is_kept;
}

bool tokens_keep_decision(struct sip_msg *msg, const rph_decision *decision)
{
    return !trust_path ||
           (keep(msg, SIGNERS, rph_signers(decision)) && keep(msg, RESPONSE_HEADERS, rph_response_headers(decision)));
}

str tokens_line_for(struct cell *transaction, int branch, str bytes)
{
    str wish = wish_for(transaction, SIGNING, branch);
    if (!wish.s || bytes.len < 7 || memcmp(bytes.s, "INVITE ", 7) != 0)
        return (str){0};
    // A stateless request may be checked twice, and then has its line already.
    struct record *line = record_newest(transaction, TOKEN);
    while (line && (line->branch != branch || (branch < 0 && !holds_text(bytes, record_text(line)))))
        line = record_older(line);
    if (!line) {
        str values = variables_transaction_values(transaction);
        const rph_text *made = rph_sign(enforcer, text_of(&bytes), text_of(&values), is_same_text(wish, CALLBACK));
        line = made ? record_add(transaction, TOKEN, branch, str_of(*made)) : NULL;
        rph_result_free(made);
        if (!line)
            module_report("a call is not signed: out of memory");
    }
    return line && line->length > 0 ? record_text(line) : (str){0};
}
