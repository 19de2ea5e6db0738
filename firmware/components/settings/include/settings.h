/* A board's settings, and the status line that reports them. Portable C11.
 * src/wibreath/flash/settings.py is the other end; firmware/README.md has the keys. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SETTINGS_NAMESPACE "wibreath"
#define SETTINGS_MAX_LINE 240

enum { ROLE_RECEIVER, ROLE_ROUTER_RECEIVER, ROLE_TRANSMITTER };
enum { UPLINK_UART, UPLINK_USB, UPLINK_UDP };

typedef struct {
    uint32_t stamp; /* Tells one writing of the settings from another. 0 if there was none. */
    uint32_t role;
    uint32_t channel;
    uint32_t pair;
    uint32_t rate_hz;
    uint32_t tx_power_dbm;
    uint32_t uplink;
    uint32_t baud;
    uint32_t udp_port;
    char udp_host[16];
    char country[3];
    char ssid[33];
    char password[65];
} settings_t;

typedef enum { STORE_FOUND, STORE_MISSING, STORE_UNREADABLE } store_result_t;

/* Each writes `value` only if it gives STORE_FOUND. A text that does not fit is unreadable. */
typedef struct {
    store_result_t (*number)(const char *key, uint32_t *value);
    store_result_t (*text)(const char *key, char *value, size_t size);
} store_t;

/* Replaces the defaults in `settings` with what is stored. Gives NULL, or why the board cannot run.
 * Even then all valid values are taken, so that the problem is reported at the expected baud rate. */
const char *settings_load(settings_t *settings, const store_t *store);

bool settings_join_router(const settings_t *settings);

/* Fills `line` and returns its length. `restart` is one word, and `problem` may be NULL. */
size_t settings_status_line(const settings_t *settings, const char *restart, const char *problem,
                            char line[SETTINGS_MAX_LINE]);
