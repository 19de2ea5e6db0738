/* Hand a board's bytes to wibreath, and print each reading's state and rate.
 *
 *     cc -pthread gateway.c -o gateway && ./gateway < board.log
 *
 * Standard input stands in for your own transport.
 */
#define _POSIX_C_SOURCE 200809L
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* On a thread of its own, so that neither pipe waits for the other. Bytes may be cut anywhere. */
static void *send_bytes(void *sink) {
    char bytes[4096];
    ssize_t count;
    while ((count = read(STDIN_FILENO, bytes, sizeof bytes)) > 0)
        if (fwrite(bytes, (size_t)count, 1, sink) != 1 || fflush(sink)) break;
    fclose(sink); /* wibreath then gives its last readings, and exits. */
    return NULL;
}

int main(void) {
    int bytes[2], lines[2], status;
    pid_t child;
    if (pipe(bytes) || pipe(lines) || (child = fork()) < 0) return perror("gateway"), 1;
    if (child == 0) {
        dup2(bytes[0], STDIN_FILENO), dup2(lines[1], STDOUT_FILENO);
        close(bytes[0]), close(bytes[1]), close(lines[0]), close(lines[1]);
        execlp("wibreath", "wibreath", "monitor", "-", "--json", (char *)NULL);
        perror("wibreath"), _exit(127);
    }
    close(bytes[0]), close(lines[1]);
    signal(SIGPIPE, SIG_IGN);
    pthread_t sender;
    if (pthread_create(&sender, NULL, send_bytes, fdopen(bytes[1], "w"))) return 1;

    FILE *readings = fdopen(lines[0], "r");
    char *line = NULL, state[16];
    for (size_t size = 0; getline(&line, &size, readings) > 0; fflush(stdout)) {
        /* Enough for two keys. Use a JSON library for more. */
        const char *found = strstr(line, "\"state\":"), *rate = strstr(line, "\"rate_bpm\":");
        double rate_bpm;
        if (!found || !rate || sscanf(found, "\"state\": \"%15[a-z_]", state) != 1) continue;
        if (sscanf(rate, "\"rate_bpm\": %lf", &rate_bpm) == 1)
            printf("%s %.1f\n", state, rate_bpm);
        else
            puts(state); /* The rate is null. */
    }
    free(line);
    return waitpid(child, &status, 0) == child && WIFEXITED(status) ? WEXITSTATUS(status) : 1;
}
