// SPDX-License-Identifier: GPL-2.0-or-later

#include "targets.h"

#include <core/dset.h>

#include "records.h"

static bool keep(tm_cell_t *transaction, str text, str *kept)
{
    *kept = text.len > 0 ? record_text(record_add(transaction, WAITING_TEXT, 0, text)) : (str){0};
    return kept->len == text.len;
}

bool targets_keep(tm_cell_t *transaction, sip_msg_t *msg)
{
    sip_msg_t *copy = transaction->uas.request;
    // The branches lie in one array, and hold their texts in themselves.
    str branches = {(char *)get_sip_branch(0), nr_branches * sizeof(branch_t)};
    copy->force_send_socket = msg->force_send_socket;
    copy->fwd_send_flags = msg->fwd_send_flags;
    copy->otcpid = msg->otcpid;
    copy->reg_id = msg->reg_id;
    copy->msg_flags |= msg->msg_flags;
    memcpy(copy->xflags, msg->xflags, sizeof copy->xflags);
    return keep(transaction, msg->new_uri, &copy->new_uri) && keep(transaction, msg->dst_uri, &copy->dst_uri) &&
           keep(transaction, msg->path_vec, &copy->path_vec) && keep(transaction, msg->instance, &copy->instance) &&
           keep(transaction, msg->ruid, &copy->ruid) && keep(transaction, msg->location_ua, &copy->location_ua) &&
           keep(transaction, msg->set_global_address, &copy->set_global_address) &&
           keep(transaction, msg->set_global_port, &copy->set_global_port) &&
           (branches.len == 0 || record_add(transaction, WAITING_BRANCHES, 0, branches));
}

void targets_restore(tm_cell_t *transaction)
{
    str branches = record_text(record_newest(transaction, WAITING_BRANCHES));
    clear_branches();
    if (branches.s) {
        nr_branches = branches.len / sizeof(branch_t);
        memcpy(get_sip_branch(0), branches.s, branches.len);
    }
}
