// SPDX-License-Identifier: GPL-2.0-or-later
// The five functions for scripts. Each leaves $rph(result) and $rph(code), and changes nothing.

#include "adapter.h"
#include "variables.h"
#include "view.h"

static int answered(struct sip_msg *msg, const rph_answer *answer)
{
    variables_keep_answer(msg, answer);
    if (!answer) {
        LM_ERR("%s\n", rph_last_error());
        return FAILED;
    }
    if (is_same_text(str_of(answer->code), *LITERAL("absent")))
        return ABSENT;
    return answer->action == RPH_FORWARD ? GO_ON : answer->action == RPH_CHALLENGE ? CHALLENGE : FAILED;
}

int adapter_parse(struct sip_msg *msg, str *header)
{
    static str usual = str_init("Resource-Priority");
    struct view view;
    if (!view_open(&view, msg))
        return FAILED;
    const rph_answer *answer = rph_parse_message(enforcer, text_of(header ? header : &usual), view.text);
    view_close(&view);
    return answered(msg, answer);
}

int adapter_build_ordering(struct sip_msg *msg, str *order)
{
    return answered(msg, rph_build_ordering(enforcer, text_of(order)));
}

int adapter_select_highest(struct sip_msg *msg, str *values, str *order)
{
    return answered(msg, rph_select_highest(enforcer, text_of(values), text_of(order)));
}

int adapter_authorize_check(struct sip_msg *msg, str *value, str *user)
{
    struct view view;
    struct facts facts;
    if (!view_open(&view, msg))
        return FAILED;
    rph_request request = adapter_request(msg, view.text, user, &facts);
    const rph_answer *answer = rph_authorize_check(enforcer, &request, text_of(value));
    view_close(&view);
    return answered(msg, answer);
}

int adapter_build_accept_header(struct sip_msg *msg, str *order)
{
    return answered(msg, rph_build_accept_header(enforcer, text_of(order)));
}
