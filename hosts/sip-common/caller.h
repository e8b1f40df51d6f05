// SPDX-License-Identifier: GPL-2.0-or-later
// What the script has said about who sent a request, and the credentials that it came with.

#ifndef RPH_CALLER_H
#define RPH_CALLER_H

#include "module.h"

// For scripts. Without `user`, the caller is the owner of the credentials that have been checked.
int adapter_authenticated(struct sip_msg *msg, str *user);
int adapter_no_challenge(struct sip_msg *msg);

// `given` if it names anyone, else whom rph_authenticated() has named; or absent.
rph_text caller_name(struct sip_msg *msg, str *given);
bool caller_can_be_challenged(struct sip_msg *msg);
bool caller_has_credentials(struct sip_msg *msg);

// Reports a name that was copied from credentials which nothing has checked.
void caller_check_name(struct sip_msg *msg, str *given);
// Reports a challenge that can only lead to the next one.
void caller_check_challenge(struct sip_msg *msg);

#endif
