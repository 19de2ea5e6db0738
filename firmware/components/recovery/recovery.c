#include "recovery.h"

/* Each try takes a scan of some two seconds, in which nothing is measured. */
enum { TRIES_AT_THE_SAME = 5 };
/* A crowded channel clears within seconds. A receiver may only have lost its sender. */
enum { TRANSMITTER_PATIENCE_S = 30, RECEIVER_PATIENCE_S = 300 };

void rejoin_note_success(rejoin_t *rejoin)
{
    rejoin->tries_left = TRIES_AT_THE_SAME;
}

bool rejoin_tries_the_same(rejoin_t *rejoin)
{
    if (!rejoin->tries_left) {
        return false;
    }
    rejoin->tries_left--;
    return true;
}

uint32_t progress_idle_s(progress_t *progress, uint32_t count, uint32_t now_s)
{
    if (count != progress->count) {
        *progress = (progress_t){.count = count, .changed_s = now_s};
    }
    return now_s - progress->changed_s;
}

bool transmitter_has_stalled(uint32_t idle_s)
{
    return idle_s >= TRANSMITTER_PATIENCE_S;
}

/* One that has heard nothing yet stays up, or it would restart for as long as its sender is off. */
bool receiver_has_stalled(uint32_t idle_s, uint32_t heard)
{
    return heard && idle_s >= RECEIVER_PATIENCE_S;
}
