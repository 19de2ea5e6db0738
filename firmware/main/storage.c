/* The settings in NVS, over the defaults from the menu. */
#include "board.h"
#include "nvs.h"
#include "nvs_flash.h"

static const settings_t DEFAULTS = {
#if CONFIG_WIBREATH_TRANSMITTER
    .role = ROLE_TRANSMITTER,
#elif CONFIG_WIBREATH_ROUTER_RECEIVER
    .role = ROLE_ROUTER_RECEIVER,
#endif
#if CONFIG_WIBREATH_UPLINK_USB
    .uplink = UPLINK_USB,
#elif CONFIG_WIBREATH_UPLINK_UDP
    .uplink = UPLINK_UDP,
#endif
    .channel = CONFIG_WIBREATH_CHANNEL,
    .pair = CONFIG_WIBREATH_PAIR,
    .rate_hz = CONFIG_WIBREATH_RATE_HZ,
    .tx_power_dbm = CONFIG_WIBREATH_TX_POWER_DBM,
    .baud = CONFIG_WIBREATH_BAUD,
    .udp_port = CONFIG_WIBREATH_UDP_PORT,
    .udp_host = CONFIG_WIBREATH_UDP_HOST,
    .country = CONFIG_WIBREATH_COUNTRY,
    .ssid = CONFIG_WIBREATH_SSID,
    .password = CONFIG_WIBREATH_PASSWORD,
};

static nvs_handle_t handle;

/* A key of another type also reads as not found, and must not pass for a missing one. */
static store_result_t classify(const char *key, esp_err_t error)
{
    if (error == ESP_OK) {
        return STORE_FOUND;
    }
    const bool missing = nvs_find_key(handle, key, NULL) == ESP_ERR_NVS_NOT_FOUND;
    return missing ? STORE_MISSING : STORE_UNREADABLE;
}

static store_result_t read_number(const char *key, uint32_t *value)
{
    return classify(key, nvs_get_u32(handle, key, value));
}

static store_result_t read_text(const char *key, char *value, size_t size)
{
    return classify(key, nvs_get_str(handle, key, value, &size));
}

const char *storage_load(settings_t *settings)
{
    *settings = DEFAULTS;
    const esp_err_t state = nvs_flash_init();
    if (state == ESP_ERR_NVS_NO_FREE_PAGES || state == ESP_ERR_NVS_NEW_VERSION_FOUND) {
        /* What other firmware left behind. */
        TRY(nvs_flash_erase());
    }
    TRY(nvs_flash_init());
    /* Opening to write makes the namespace, so that a board without settings is no special case. */
    TRY(nvs_open(SETTINGS_NAMESPACE, NVS_READWRITE, &handle));
    const store_t store = {.number = read_number, .text = read_text};
    const char *problem = settings_load(settings, &store);
    nvs_close(handle);
    return problem;
}
