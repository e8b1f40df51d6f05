// SPDX-License-Identifier: GPL-2.0-or-later
// The kernel notes when each datagram arrived. A stream has no such time, and nor has a message that another
// process passes on. But neither can have waited longer than this process has been busy.

#include "backlog.h"

#include <linux/sock_diag.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/resource.h>

#include "certificates.h"

// The C library declares these only for _GNU_SOURCE, which the servers' headers do not allow.
enum { MEMORY_OF_SOCKET = 55, USAGE_OF_THREAD = 1 };

static bool is_measuring, reads_datagrams, has_begun_unparsed;
// In microseconds, on the clock that the kernel stamps datagrams with.
static int64_t busy_since, busy_until, rested;
static long sleeps_before;
static unsigned int message_id;

static int64_t microseconds(struct timeval time)
{
    return time.tv_sec * INT64_C(1000000) + time.tv_usec;
}

static int64_t now(void)
{
    struct timeval time;
    gettimeofday(&time, NULL);
    return microseconds(time);
}

// How often this thread has waited for something.
static long sleeps(void)
{
    struct rusage usage;
    return getrusage(USAGE_OF_THREAD, &usage) == 0 ? usage.ru_nvcsw : 0;
}

static uint32_t fullness_of(int socket)
{
    uint32_t memory[SK_MEMINFO_VARS] = {0};
    socklen_t size = sizeof memory;
    getsockopt(socket, SOL_SOCKET, MEMORY_OF_SOCKET, memory, &size);
    return memory[SK_MEMINFO_RCVBUF] ? UINT64_C(100) * memory[SK_MEMINFO_RMEM_ALLOC] / memory[SK_MEMINFO_RCVBUF] : 0;
}

// The earliest time at which the message can have come.
static int64_t arrival_of(struct receive_info *origin, int64_t taken_at)
{
    struct timeval stamp;
    reads_datagrams = origin->proto == PROTO_UDP && bind_address && origin->bind_address == bind_address;
    // Another worker may have read the next datagram meanwhile, which has waited about as long.
    if (reads_datagrams)
        return ioctl(bind_address->socket, SIOCGSTAMP, &stamp) == 0 ? microseconds(stamp) : taken_at;
    long before = sleeps_before;
    sleeps_before = sleeps();
    if (sleeps_before != before || !is_measuring)
        busy_since = taken_at;
    return busy_since;
}

static void begin(struct receive_info *origin, bool can_be_shed)
{
    if (!(rph_needs(enforcer) & RPH_MEASURES_BACKLOG) || is_receiving_again) {
        is_measuring = false;
        return;
    }
    int64_t taken_at = now(), arrived_at = arrival_of(origin, taken_at);
    rested += arrived_at > busy_until ? arrived_at - busy_until : 0;
    busy_until = taken_at;
    is_measuring = true;
    if (!can_be_shed) {
        rph_note_backlog(enforcer, NULL);
        return;
    }
    // A worker that keeps up is often busy for far longer than any request waits.
    rph_backlog backlog = {
        .waited = taken_at > arrived_at ? (taken_at - arrived_at) / (reads_datagrams ? 1 : 4) : 0,
        .rested = rested,
        .fullness = reads_datagrams ? fullness_of(bind_address->socket) : 0,
    };
    rested = 0;
    rph_note_backlog(enforcer, &backlog);
}

void backlog_begin(struct sip_msg *msg)
{
    bool is_request = msg->first_line.type == SIP_REQUEST;
    if (!has_begun_unparsed)
        begin(&msg->rcv, is_request && !(msg->REQ_METHOD & (METHOD_ACK | METHOD_BYE | METHOD_CANCEL)));
    has_begun_unparsed = false;
    if (is_measuring)
        message_id = msg->id;
}

void backlog_begin_unparsed(struct receive_info *origin)
{
    has_begun_unparsed = origin != NULL;
    if (origin)
        begin(origin, true);
}

void backlog_forget_unless_of(struct sip_msg *request)
{
    if (request->id != message_id && (is_measuring || is_receiving_again))
        rph_note_backlog(enforcer, NULL);
}

void backlog_end(void)
{
    if (!is_measuring)
        return;
    rph_note_backlog(enforcer, NULL);
    busy_until = now();
    if (!reads_datagrams)
        sleeps_before = sleeps();
}
