// SPDX-License-Identifier: GPL-2.0-or-later
// The parameters for signed priority, and the requests that wait for a certificate.
//
// A request waits before any script has seen it, and is then received again. So no script must be written for
// suspending, and to the server the request has only come a little late.

#ifndef RPH_CERTIFICATES_H
#define RPH_CERTIFICATES_H

#include "module.h"

extern char *trust_path, *crl_path, *certificates_path, *certificate_hosts, *certificate_tls_roots;
extern char *signing_key, *signing_url;
extern int certificate_wait;
// Whether the request in hand has waited for a certificate.
extern bool is_receiving_again;

bool certificates_start(void);

static inline bool certificates_are_fetched(void)
{
    return certificate_hosts && *certificate_hosts;
}

// For a request that has just arrived as `bytes`. True if it must be dropped for now.
bool certificates_hold(struct sip_msg *request, str bytes);
// One step of the process that fetches.
void certificates_fetch(void);
// Receives a request again, from what server_release was given.
void certificates_receive(rph_text parcel);

// Has certificates_receive called in a process that can run the script. A CANCEL must not overtake an earlier parcel.
void server_release(rph_text parcel, bool is_cancel);
void server_receive(char *bytes, unsigned int length, struct receive_info *origin, uint64_t message_flags);

#endif
