/* Plays a story to the firmware's rules of recovery, and prints what they decide. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "recovery.h"

/* In the story, + is a connection and ? an attempt, which goes to the Same or the Best. */
static void join(const char *story)
{
    rejoin_t rejoin = {0};
    for (; *story; story++) {
        if (*story == '+') {
            rejoin_note_success(&rejoin);
        } else {
            putchar(rejoin_tries_the_same(&rejoin) ? 'S' : 'B');
        }
    }
}

/* The story has a digit for each second: the packets in it. Prints the second of the restart. */
static void count(bool transmits, const char *story)
{
    progress_t progress = {0};
    for (uint32_t now_s = 0, packets = 0; story[now_s]; now_s++) {
        packets += (uint32_t)(story[now_s] - '0');
        const uint32_t idle_s = progress_idle_s(&progress, packets, now_s);
        if (transmits ? transmitter_has_stalled(idle_s) : receiver_has_stalled(idle_s, packets)) {
            printf("%u", now_s);
            return;
        }
    }
}

/* Usage: harness join|transmitter|receiver STORY */
int main(int argc, char **argv)
{
    if (argc != 3) {
        return EXIT_FAILURE;
    }
    if (strcmp(argv[1], "join") == 0) {
        join(argv[2]);
    } else {
        count(strcmp(argv[1], "transmitter") == 0, argv[2]);
    }
    return EXIT_SUCCESS;
}
