#include <string.h>

#include "board.h"
#include "esp_event.h"
#include "esp_netif.h"
#include "esp_wifi.h"
#include "recovery.h"

static wifi_config_t config = {
    .sta = {.scan_method = WIFI_ALL_CHANNEL_SCAN, .sort_method = WIFI_CONNECT_AP_BY_SIGNAL},
};
static rejoin_t rejoin;
static uint8_t bssid[6];
static volatile uint32_t lease, gateway;
static const char *volatile problem;

static const char *explain(uint8_t reason)
{
    switch (reason) {
    case WIFI_REASON_NO_AP_FOUND:
        return "no Wi-Fi of that name is in range on 2.4 GHz";
    case WIFI_REASON_AUTH_FAIL:
    case WIFI_REASON_HANDSHAKE_TIMEOUT:
    case WIFI_REASON_4WAY_HANDSHAKE_TIMEOUT:
    case WIFI_REASON_NO_AP_FOUND_W_COMPATIBLE_SECURITY:
        return "the Wi-Fi does not take the password";
    default:
        return "the Wi-Fi connection failed";
    }
}

static esp_err_t join(void)
{
    config.sta.bssid_set = rejoin_tries_the_same(&rejoin);
    memcpy(config.sta.bssid, bssid, sizeof bssid);
    /* If the driver refuses the change, an attempt with the old choice still leads to the next. */
    const esp_err_t configured = esp_wifi_set_config(WIFI_IF_STA, &config);
    const esp_err_t started = esp_wifi_connect();
    return configured == ESP_OK ? started : configured;
}

static void on_event(void *unused, esp_event_base_t base, int32_t id, void *data)
{
    static uint32_t leases;
    if (base == IP_EVENT) {
        const ip_event_got_ip_t *address = data;
        gateway = address->ip_info.gw.addr;
        lease = ++leases;
        problem = NULL;
        rejoin_note_success(&rejoin);
    } else if (id == WIFI_EVENT_STA_CONNECTED) {
        const wifi_event_sta_connected_t *router = data;
        memcpy(bssid, router->bssid, sizeof bssid);
        problem = "the router has given no address yet";
    } else if (id == WIFI_EVENT_STA_DISCONNECTED) {
        const wifi_event_sta_disconnected_t *failure = data;
        lease = 0;
        problem = explain(failure->reason);
        join();
    }
}

const char *router_join(const settings_t *settings)
{
    /* The driver's fields have no room for a final zero after the longest name or key. */
    memcpy(config.sta.ssid, settings->ssid, strlen(settings->ssid));
    memcpy(config.sta.password, settings->password, strlen(settings->password));
    problem = "the Wi-Fi has not been joined yet";
    TRY(esp_event_handler_register(WIFI_EVENT, ESP_EVENT_ANY_ID, on_event, NULL));
    TRY(esp_event_handler_register(IP_EVENT, IP_EVENT_STA_GOT_IP, on_event, NULL));
    TRY(join());
    return NULL;
}

uint32_t router_lease(void)
{
    return lease;
}

uint32_t router_gateway(void)
{
    return gateway;
}

bool router_has_address(const uint8_t mac[6])
{
    return lease && memcmp(mac, bssid, sizeof bssid) == 0;
}

const char *router_problem(void)
{
    return problem;
}
