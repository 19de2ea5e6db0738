/* What the parts of the ESP-IDF layer offer each other.
 *
 * Nothing here aborts, since a board that restarts over and over cannot say why. A function that
 * returns a text gives NULL if all is well, and otherwise the problem for the status line. */
#pragma once

#include "esp_err.h"
#include "sdkconfig.h"
#include "settings.h"

#define TRANSMITTER_MAC(pair) {0x1a, 0, 0, 0, 0, (uint8_t)(pair)}

/* Returns from the calling function if ESP-IDF gives an error. */
#define TRY(call)                                                                                  \
    do {                                                                                           \
        const esp_err_t error = (call);                                                            \
        if (error != ESP_OK) {                                                                     \
            return describe_error(#call, error);                                                   \
        }                                                                                          \
    } while (0)

const char *describe_error(const char *call, esp_err_t error);

uint32_t uptime_s(void);
/* One word on why the board last started. */
const char *restart_reason(void);

const char *storage_load(settings_t *settings);

/* Does not join the router yet. */
const char *radio_start(const settings_t *settings);
/* Calls `tick` at the packet rate, in the timer task. */
const char *radio_start_timer(const settings_t *settings, void (*tick)(void *));

/* These return only if they cannot start. Until then they feed the watchdog. */
const char *transmitter_run(const settings_t *settings);
const char *receiver_run(const settings_t *settings);

/* Joins the strongest access point, and again whenever the connection is lost. */
const char *router_join(const settings_t *settings);
/* A number that is new each time the router gives an address, and 0 while not joined. */
uint32_t router_lease(void);
uint32_t router_gateway(void);
bool router_has_address(const uint8_t mac[6]);
const char *router_problem(void);

const char *ping_start(const settings_t *settings);
/* Pings are sent only during this lease, and none for 0. */
void ping_during(uint32_t lease);

/* Opens every serial connector, whatever the uplink. */
void ports_open(const settings_t *settings);
/* Sends the status line on every serial connector. */
void ports_report(const settings_t *settings, const char *problem);

const char *uplink_open(const settings_t *settings);
/* Returns whether the frame was taken. */
bool uplink_send(const uint8_t *frame, size_t size);
