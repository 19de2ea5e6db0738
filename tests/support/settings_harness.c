/* Loads the firmware's settings from arguments, and prints the status line and what was taken. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "settings.h"

static char **stored;

static store_result_t find(const char *key, const char *kind, const char **value)
{
    for (char **entry = stored; *entry; entry += 3) {
        if (strcmp(entry[0], key) == 0) {
            *value = entry[2];
            return strcmp(entry[1], kind) == 0 ? STORE_FOUND : STORE_UNREADABLE;
        }
    }
    return STORE_MISSING;
}

static store_result_t read_number(const char *key, uint32_t *value)
{
    const char *text;
    const store_result_t result = find(key, "number", &text);
    if (result == STORE_FOUND) {
        *value = (uint32_t)strtoul(text, NULL, 10);
    }
    return result;
}

static store_result_t read_text(const char *key, char *value, size_t size)
{
    const char *text;
    const store_result_t result = find(key, "text", &text);
    if (result != STORE_FOUND) {
        return result;
    }
    if (strlen(text) >= size) {
        return STORE_UNREADABLE;
    }
    strcpy(value, text);
    return STORE_FOUND;
}

/* Usage: harness [KEY number|text|other VALUE]... */
int main(int argc, char **argv)
{
    if (argc % 3 != 1) {
        return 2;
    }
    stored = argv + 1;
    settings_t s = {.channel = 11, .rate_hz = 100, .tx_power_dbm = 20,
                    .baud = 921600, .udp_port = 5005, .country = "01"};
    const store_t store = {.number = read_number, .text = read_text};
    char line[SETTINGS_MAX_LINE];
    fwrite(line, 1, settings_status_line(&s, "power", settings_load(&s, &store), line), stdout);
    printf("rate_hz=%u\nbaud=%u\nudp_port=%u\n", s.rate_hz, s.baud, s.udp_port);
    printf("udp_host=%s\ncountry=%s\nssid=%s\npassword=%s\n", s.udp_host, s.country, s.ssid, s.password);
    printf("joins_router=%s\n", settings_join_router(&s) ? "True" : "False");
    return 0;
}
