/* Drives the portable half of the firmware, and writes the frames to stdout. */
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "wire_queue.h"

static wire_queue_t queue;
static uint8_t frame[WIRE_MAX_FRAME];
static _Atomic int producing = 1;

static void offer(uint32_t sequence, uint16_t length)
{
    wire_csi_t *csi = wire_queue_reserve(&queue);
    if (!csi) {
        return;
    }
    *csi = (wire_csi_t){
        .node = {1, 2, 3, 4, 5, 6},
        .sender = {0x1a, 0, 0, 0, 0, 7},
        .sequence = sequence,
        .time_us = 0xFFFFFF00u,
        .rssi_dbm = -61,
        .noise_dbm = -95,
        .agc_gain = 200,
        .fft_gain = -3,
        .chip = WIRE_CHIP_C6,
        .channel = 11,
        .secondary = 2,
        .phy = WIRE_PHY_HT,
        .flags = WIRE_FLAG_STBC | WIRE_FLAG_GAIN,
        .length = length,
    };
    for (uint32_t i = 0; i < length && i < WIRE_MAX_CSI; i++) {
        csi->values[i] = (int8_t)(sequence + i);
    }
    wire_queue_push(&queue);
}

static void drain(void)
{
    for (wire_csi_t *csi; (csi = wire_queue_front(&queue)); wire_queue_pop(&queue)) {
        csi->dropped = atomic_load(&queue.dropped);
        fwrite(frame, 1, wire_encode_csi(csi, frame), stdout);
    }
}

static void *produce(void *count)
{
    for (uint32_t sequence = 0; sequence < *(uint32_t *)count; sequence++) {
        offer(sequence, 128);
        if (sequence % 48 == 0) {
            sched_yield();
        }
    }
    producing = 0;
    return NULL;
}

/* Usage: harness burst|race COUNT LENGTH */
int main(int argc, char **argv)
{
    if (argc != 4) {
        return 2;
    }
    uint32_t count = (uint32_t)atoi(argv[2]);
    /* Start where the counters are about to wrap. */
    queue.pushed = queue.popped = UINT32_MAX - 5;
    if (strcmp(argv[1], "race") == 0) {
        pthread_t producer;
        pthread_create(&producer, NULL, produce, &count);
        while (producing) {
            drain();
            sched_yield();
        }
        pthread_join(producer, NULL);
    } else {
        for (uint32_t sequence = 0; sequence < count; sequence++) {
            offer(sequence, (uint16_t)atoi(argv[3]));
        }
    }
    drain();
    const wire_status_t status = {
        .node = {1, 2, 3, 4, 5, 6},
        .uptime_s = 86400,
        .heard = count,
        .dropped = atomic_load(&queue.dropped),
        .rate_hz = 300,
        .chip = WIRE_CHIP_S3,
        .channel = 6,
        .flags = WIRE_STATUS_ROUTER_MODE | WIRE_STATUS_JOINED,
    };
    fwrite(frame, 1, wire_encode_status(&status, frame), stdout);
    return 0;
}
