// SPDX-License-Identifier: GPL-2.0-or-later

#include "holding.h"

#include <core/events.h>
#include <core/receive.h>

#include "certificates.h"
#include "last_word.h"
#include "processes.h"

// topoh and topos rewrite a request as it arrives, and must not be given their own result.
static char arrived[BUF_SIZE];
static int arrived_length;

static int on_arrival(sr_event_param_t *event)
{
    str *bytes = event->data;
    arrived_length = is_response(*bytes) || bytes->len > BUF_SIZE ? 0 : bytes->len;
    memcpy(arrived, bytes->s, arrived_length);
    return 0;
}

// Handlers run in the order of their registering, and the others register when their modules start.
int holding_set_hosts(modparam_t type UNUSED_, void *value)
{
    static bool is_registered;
    certificate_hosts = strdup(value);
    if (certificates_are_fetched() && !is_registered)
        is_registered = sr_event_register_cb(SREV_NET_DATA_IN, on_arrival) == 0;
    return certificate_hosts && (is_registered || !certificates_are_fetched()) ? 0 : -1;
}

bool holding_takes(struct sip_msg *request)
{
    str bytes = {arrived_length > 0 ? arrived : NULL, arrived_length};
    arrived_length = 0;
    return certificates_hold(request, bytes);
}

void server_release(rph_text parcel, bool is_cancel UNUSED_)
{
    certificates_receive(parcel);
}

void server_receive(char *bytes, unsigned int length, struct receive_info *origin, uint64_t message_flags UNUSED_)
{
    receive_msg(bytes, length, origin);
}

void holding_register_process(void)
{
    processes_register(certificates_are_fetched());
}

bool holding_fork_process(void)
{
    return !certificates_are_fetched() || processes_fork("rph certificates", true, certificates_fetch);
}
