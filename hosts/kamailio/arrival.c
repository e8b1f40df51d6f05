// SPDX-License-Identifier: GPL-2.0-or-later

#include "arrival.h"

#include <core/events.h>
#include <core/udp_server.h>

#include "adapter.h"
#include "backlog.h"

enum { TAKEN = -1, LEFT_TO_SERVER = 0 };

int shed_on_arrival;

static bool begins_with(rph_text bytes, const char *start)
{
    return bytes.length > strlen(start) && memcmp(bytes.data, start, strlen(start)) == 0;
}

static int on_datagram(sr_event_param_t *event)
{
    void **parts = event->data;
    rph_text bytes = {parts[0], *(unsigned int *)parts[1]};
    struct receive_info *origin = parts[2];
    backlog_begin_unparsed(begins_with(bytes, "INVITE ") ? origin : NULL);
    rph_request request = {
        .message = bytes,
        .source = {(const char *)origin->src_ip.u.addr, origin->src_ip.len},
        .hints = RPH_DATAGRAM | adapter_abilities(),
    };
    const rph_text *answer = rph_shed_datagram(enforcer, &request, origin->src_port);
    bool is_taken = answer && answer->data;
    if (is_taken && answer->length > 0) {
        struct dest_info sender = {0};
        init_dst_from_rcv(&sender, origin);
        udp_send(&sender, (char *)answer->data, answer->length);
        backlog_end();
    }
    rph_result_free(answer);
    return is_taken ? TAKEN : LEFT_TO_SERVER;
}

bool arrival_bind(void)
{
    if (!shed_on_arrival || sr_event_register_cb(SREV_NET_DGRAM_IN, on_datagram) == 0)
        return true;
    LM_ERR("shed_on_arrival cannot be used, since another module already takes each datagram, as sipcapture "
           "does unless it has nonsip_hook\n");
    return false;
}
