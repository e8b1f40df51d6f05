// SPDX-License-Identifier: GPL-2.0-or-later
// What certificates.c needs of OpenSIPS: a worker that receives a request again.

#include "certificates.h"

#include <ipc.h>
#include <receive.h>

struct parcel {
    size_t length;
    char bytes[];
};

static void receive_in_worker(int sender UNUSED_, void *argument)
{
    struct parcel *parcel = argument;
    certificates_receive((rph_text){parcel->bytes, parcel->length});
    shm_free(parcel);
}

void server_release(rph_text text)
{
    struct parcel *parcel = shm_malloc(sizeof *parcel + text.length);
    if (parcel) {
        memcpy(parcel->bytes, text.data, parcel->length = text.length);
        if (ipc_dispatch_rpc(receive_in_worker, parcel) == 0)
            return;
        shm_free(parcel);
    }
    module_report("cannot pass on a request that has waited for a certificate");
}

void server_receive(char *bytes, unsigned int length, struct receive_info *origin)
{
    bind_address = origin->bind_address;
    receive_msg(bytes, length, origin, NULL, 0);
}
