/* When a board gives up on its access point, and on its radio. Portable C11. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Another access point means another path through the room, so the last one is tried first.
 * Starts as all zeros. */
typedef struct {
    uint32_t tries_left;
} rejoin_t;

void rejoin_note_success(rejoin_t *rejoin);
/* Call it for each attempt. If it gives false, the strongest access point is due. */
bool rejoin_tries_the_same(rejoin_t *rejoin);

/* Follows a count of packets. Starts as all zeros. */
typedef struct {
    uint32_t count;
    uint32_t changed_s;
} progress_t;

/* For how long the count has stood still. */
uint32_t progress_idle_s(progress_t *progress, uint32_t count, uint32_t now_s);

/* Whether to restart. `idle_s` is that of the packets sent, or of those heard. */
bool transmitter_has_stalled(uint32_t idle_s);
bool receiver_has_stalled(uint32_t idle_s, uint32_t heard);
