// Reads the datagrams that wait on a socket, with their arrival times. On Linux that is one call.
#pragma once

#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>

enum { BATCH_DATAGRAMS = 64, MAX_ADDRESS = 28, MAX_DATAGRAM = 65536 };

typedef struct {
    char *data, *address;
    size_t size, address_size;
    double unix_s;  // 0 if the kernel did not say
} Datagram;

#ifdef __linux__
typedef struct mmsghdr Message;
#else
typedef struct {
    struct msghdr msg_hdr;
    size_t msg_len;
} Message;
#endif

typedef struct {
    Datagram datagrams[BATCH_DATAGRAMS];
    Message messages[BATCH_DATAGRAMS];
    struct {
        struct iovec space;
        // A 32-bit system may give the time in two sizes.
        _Alignas(struct cmsghdr) char control[2 * CMSG_SPACE(sizeof(struct timeval))];
        char address[MAX_ADDRESS];
        char data[MAX_DATAGRAM];  // Only the pages that are written take memory.
    } slots[BATCH_DATAGRAMS];
} Batch;

// Asks for arrival times, and returns the size of the socket's buffer.
static int prepare_socket(int fd) {
    int on = 1, bytes = 0;
    socklen_t size = sizeof bytes;
    setsockopt(fd, SOL_SOCKET, SO_TIMESTAMP, &on, sizeof on);
    getsockopt(fd, SOL_SOCKET, SO_RCVBUF, &bytes, &size);
    return bytes;
}

static int read_messages(int fd, Message *messages) {
#ifdef __linux__
    const int count = recvmmsg(fd, messages, BATCH_DATAGRAMS, MSG_DONTWAIT, NULL);
    return count < 0 ? 0 : count;
#else
    int count = 0;
    for (; count < BATCH_DATAGRAMS; ++count) {
        const ssize_t size = recvmsg(fd, &messages[count].msg_hdr, MSG_DONTWAIT);
        if (size < 0) break;
        messages[count].msg_len = size;
    }
    return count;
#endif
}

static double arrival_unix_s(struct msghdr *header) {
    for (struct cmsghdr *note = CMSG_FIRSTHDR(header); note; note = CMSG_NXTHDR(header, note)) {
        if (note->cmsg_level == SOL_SOCKET && note->cmsg_type == SCM_TIMESTAMP) {
            struct timeval arrival;
            memcpy(&arrival, CMSG_DATA(note), sizeof arrival);
            return arrival.tv_sec + arrival.tv_usec * 1e-6;
        }
    }
    return 0;
}

// Never waits. Returns how many of the batch's `datagrams` it has filled.
static int read_batch(int fd, Batch *batch) {
    for (int i = 0; i < BATCH_DATAGRAMS; ++i) {
        batch->slots[i].space = (struct iovec){batch->slots[i].data, MAX_DATAGRAM};
        batch->messages[i].msg_hdr = (struct msghdr){
            .msg_name = batch->slots[i].address,
            .msg_namelen = MAX_ADDRESS,
            .msg_iov = &batch->slots[i].space,
            .msg_iovlen = 1,
            .msg_control = batch->slots[i].control,
            .msg_controllen = sizeof batch->slots[i].control,
        };
    }
    const int count = read_messages(fd, batch->messages);
    for (int i = 0; i < count; ++i) {
        struct msghdr *header = &batch->messages[i].msg_hdr;
        batch->datagrams[i] = (Datagram){
            .data = batch->slots[i].data,
            .address = batch->slots[i].address,
            .size = batch->messages[i].msg_len,
            .address_size = header->msg_namelen < MAX_ADDRESS ? header->msg_namelen : MAX_ADDRESS,
            .unix_s = arrival_unix_s(header),
        };
    }
    return count;
}
