// SPDX-License-Identifier: GPL-2.0-or-later

#include "wishes.h"

// A wish's record has the number of its one branch, or this in the place of the first of all later ones.
static int from_branch(int first)
{
    return -1 - first;
}

bool wish_add(struct sip_msg *msg, enum kind kind, str text)
{
    struct cell *transaction = transaction_of(msg);
    int next = transaction ? transaction->nr_of_outgoings : 0;
    bool is_for_one = transaction && is_route_type(BRANCH_ROUTE);
    return record_add(transaction, kind, is_for_one ? next : from_branch(next), text) &&
           (!is_for_one || server_watch_wishes(transaction, kind));
}

void wish_begin_branch(struct cell *transaction, enum kind kind)
{
    if (transaction && record_newest(transaction, kind) &&
        !record_add(transaction, kind, transaction->nr_of_outgoings, (str){0}))
        module_report("cannot keep what the script has said of a branch");
}

// When tm tries another address of a name, it copies a branch without running the script.
str wish_for(struct cell *transaction, enum kind kind, int branch)
{
    bool has_own_record = branch < 0;
    for (struct record *wish = record_newest(transaction, kind); wish; wish = record_older(wish)) {
        if (wish->branch < 0 && (branch < 0 || from_branch(wish->branch) <= branch))
            return record_text(wish);
        if (wish->branch < 0 || has_own_record || wish->branch > branch ||
            (wish->branch < branch && !is_same_text(transaction->uac[wish->branch].uri, transaction->uac[branch].uri)))
            continue;
        if (wish->length > 0)
            return record_text(wish);
        has_own_record = true;
    }
    return (str){0};
}
