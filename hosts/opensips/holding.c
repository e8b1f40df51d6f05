// SPDX-License-Identifier: GPL-2.0-or-later
// What certificates.c needs of OpenSIPS: a worker that receives a request again.

#include "certificates.h"

#include <stdatomic.h>

#include <ipc.h>
#include <receive.h>

struct parcel {
    atomic_int *unfinished;
    size_t length;
    char bytes[];
};

static void receive_in_worker(int sender UNUSED_, void *argument)
{
    struct parcel *parcel = argument;
    certificates_receive((rph_text){parcel->bytes, parcel->length});
    atomic_fetch_sub(parcel->unfinished, 1);
    shm_free(parcel);
}

// Any worker may take a parcel, so a CANCEL is sent only once its INVITE has been through the script.
static void await_earlier_parcels(atomic_int *unfinished)
{
    for (int milliseconds = 0; milliseconds < 500 && *unfinished > 0; milliseconds++)
        usleep(1000);
}

void server_release(rph_text text, bool is_cancel)
{
    static atomic_int *unfinished;
    if (!unfinished && (unfinished = shm_malloc(sizeof *unfinished)))
        *unfinished = 0;
    struct parcel *parcel = unfinished ? shm_malloc(sizeof *parcel + text.length) : NULL;
    if (parcel) {
        if (is_cancel)
            await_earlier_parcels(unfinished);
        atomic_fetch_add(parcel->unfinished = unfinished, 1);
        memcpy(parcel->bytes, text.data, parcel->length = text.length);
        if (ipc_dispatch_rpc(receive_in_worker, parcel) == 0)
            return;
        atomic_fetch_sub(unfinished, 1);
        shm_free(parcel);
    }
    module_report("cannot pass on a request that has waited for a certificate");
}

void server_receive(char *bytes, unsigned int length, struct receive_info *origin, uint64_t message_flags)
{
    receive_msg(bytes, length, origin, NULL, message_flags);
}
