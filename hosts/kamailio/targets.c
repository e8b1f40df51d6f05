// SPDX-License-Identifier: GPL-2.0-or-later

#include "targets.h"

#include <core/dset.h>

static int_str uri_name = {.s = str_init("rph_uri")};
static int_str branches_name = {.s = str_init("rph_branches")};

// An AVP's memory lasts as long as the transaction.
static bool keep(tm_cell_t *transaction, int_str name, str bytes, str *kept)
{
    int_str value = {.s = bytes};
    *kept = (str){0};
    if (bytes.len == 0)
        return true;
    if (add_avp_list(&transaction->uri_avps_from, AVP_NAME_STR | AVP_VAL_STR, name, value) < 0)
        return false;
    get_avp_val(transaction->uri_avps_from, &value);
    *kept = value.s;
    return true;
}

bool targets_keep(tm_cell_t *transaction, sip_msg_t *msg)
{
    sip_msg_t *copy = transaction->uas.request;
    // The branches lie in one array, and hold their texts in themselves.
    str branches = {(char *)get_sip_branch(0), nr_branches * sizeof(branch_t)};
    copy->force_send_socket = msg->force_send_socket;
    return keep(transaction, uri_name, msg->new_uri, &copy->new_uri) &&
           keep(transaction, uri_name, msg->dst_uri, &copy->dst_uri) &&
           keep(transaction, uri_name, msg->path_vec, &copy->path_vec) &&
           keep(transaction, branches_name, branches, &branches);
}

void targets_restore(tm_cell_t *transaction)
{
    int_str kept;
    avp_list_t *before = set_avp_list(AVP_TRACK_FROM | AVP_CLASS_URI, &transaction->uri_avps_from);
    clear_branches();
    if (search_first_avp(AVP_TRACK_FROM | AVP_CLASS_URI | AVP_NAME_STR, branches_name, &kept, NULL)) {
        nr_branches = kept.s.len / sizeof(branch_t);
        memcpy(get_sip_branch(0), kept.s.s, kept.s.len);
    }
    set_avp_list(AVP_TRACK_FROM | AVP_CLASS_URI, before);
}
