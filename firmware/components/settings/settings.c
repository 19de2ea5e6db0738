#include "settings.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

static const char *const ROLES[] = {"receiver", "router-receiver", "transmitter", NULL};
static const char *const UPLINKS[] = {"uart", "usb", "udp", NULL};

/* These three give false if the key is there but cannot be used. */

static bool load_number(const store_t *store, const char *key, uint32_t least, uint32_t most,
                        uint32_t *value)
{
    uint32_t stored = *value;
    if (store->number(key, &stored) == STORE_UNREADABLE || stored < least || stored > most) {
        return false;
    }
    *value = stored;
    return true;
}

static bool load_text(const store_t *store, const char *key, char *value, size_t size)
{
    return store->text(key, value, size) != STORE_UNREADABLE;
}

static bool load_choice(const store_t *store, const char *key, const char *const *names,
                        uint32_t *value)
{
    char stored[16];
    const store_result_t result = store->text(key, stored, sizeof stored);
    for (uint32_t i = 0; result == STORE_FOUND && names[i]; i++) {
        if (strcmp(stored, names[i]) == 0) {
            *value = i;
            return true;
        }
    }
    return result == STORE_MISSING;
}

static bool is_password(const char *text)
{
    const size_t length = strlen(text);
    const bool is_key = strspn(text, "0123456789abcdefABCDEF") == 64;
    return length == 0 || (length >= 8 && length <= 63) || is_key;
}

static bool is_ipv4_address(const char *text)
{
    unsigned a, b, c, d;
    char more;
    return sscanf(text, "%3u.%3u.%3u.%3u%c", &a, &b, &c, &d, &more) == 4 && (a | b | c | d) < 256;
}

static bool sends_udp(const settings_t *settings)
{
    return settings->role != ROLE_TRANSMITTER && settings->uplink == UPLINK_UDP;
}

static const char *find_conflict(const settings_t *settings)
{
    if (sends_udp(settings) && !is_ipv4_address(settings->udp_host)) {
        return "udp_host is not an IPv4 address";
    }
    if (!settings_join_router(settings)) {
        return NULL;
    }
    if (!settings->ssid[0]) {
        return "the Wi-Fi name is missing";
    }
    return is_password(settings->password) ? NULL : "the password must have 8 to 63 characters";
}

const char *settings_load(settings_t *s, const store_t *store)
{
    const char *const problems[] = {
        load_number(store, "stamp", 0, UINT32_MAX, &s->stamp) ? NULL : "invalid stamp",
        load_choice(store, "role", ROLES, &s->role) ? NULL : "invalid role",
        load_number(store, "channel", 1, 13, &s->channel) ? NULL : "invalid channel",
        load_number(store, "pair", 0, 255, &s->pair) ? NULL : "invalid pair",
        load_number(store, "rate_hz", 20, 200, &s->rate_hz) ? NULL : "invalid rate_hz",
        load_number(store, "tx_power_dbm", 2, 20, &s->tx_power_dbm) ? NULL : "invalid tx_power_dbm",
        load_choice(store, "uplink", UPLINKS, &s->uplink) ? NULL : "invalid uplink",
        load_number(store, "baud", 115200, 2000000, &s->baud) ? NULL : "invalid baud",
        load_number(store, "udp_port", 1, 65535, &s->udp_port) ? NULL : "invalid udp_port",
        load_text(store, "udp_host", s->udp_host, sizeof s->udp_host) ? NULL : "invalid udp_host",
        load_text(store, "country", s->country, sizeof s->country) ? NULL : "invalid country",
        load_text(store, "ssid", s->ssid, sizeof s->ssid) ? NULL : "invalid ssid",
        load_text(store, "password", s->password, sizeof s->password) ? NULL : "invalid password",
    };
    for (size_t i = 0; i < sizeof problems / sizeof *problems; i++) {
        if (problems[i]) {
            return problems[i];
        }
    }
    return find_conflict(s);
}

bool settings_join_router(const settings_t *settings)
{
    return settings->role == ROLE_ROUTER_RECEIVER || sends_udp(settings);
}

size_t settings_status_line(const settings_t *settings, const char *restart, const char *problem,
                            char line[SETTINGS_MAX_LINE])
{
    char stamp[9] = "missing";
    if (settings->stamp) {
        snprintf(stamp, sizeof stamp, "%08" PRIx32, settings->stamp);
    }
    snprintf(line, SETTINGS_MAX_LINE,
             "wibreath: role=%s uplink=%s channel=%" PRIu32 " pair=%" PRIu32
             " settings=%s tx_power_dbm=%" PRIu32 " restart=%.12s%s%.90s\r\n",
             ROLES[settings->role], UPLINKS[settings->uplink], settings->channel, settings->pair,
             stamp, settings->tx_power_dbm, restart, problem ? " problem=" : "",
             problem ? problem : "");
    return strlen(line);
}
