#include "board.h"
#include "esp_event.h"
#include "esp_netif.h"
#include "esp_timer.h"
#include "esp_wifi.h"

/* The driver has the table of what each country allows. */
static const char *set_channel(uint32_t channel)
{
    wifi_country_t country;
    TRY(esp_wifi_get_country(&country));
    if (channel >= (uint32_t)(country.schan + country.nchan)) {
        return "the country does not allow the channel";
    }
    TRY(esp_wifi_set_channel((uint8_t)channel, WIFI_SECOND_CHAN_NONE));
    return NULL;
}

const char *radio_start(const settings_t *settings)
{
    const bool joins = settings_join_router(settings);
    TRY(esp_netif_init());
    TRY(esp_event_loop_create_default());
    if (joins) {
        esp_netif_create_default_wifi_sta();
    }
    const wifi_init_config_t defaults = WIFI_INIT_CONFIG_DEFAULT();
    TRY(esp_wifi_init(&defaults));
    TRY(esp_wifi_set_storage(WIFI_STORAGE_RAM));
    TRY(esp_wifi_set_mode(WIFI_MODE_STA));
    /* A board that joins a router takes over the router's country. */
    TRY(esp_wifi_set_country_code(settings->country, joins));
    if (settings->role == ROLE_TRANSMITTER) {
        const uint8_t mac[6] = TRANSMITTER_MAC(settings->pair);
        TRY(esp_wifi_set_mac(WIFI_IF_STA, mac));
    }
    TRY(esp_wifi_start());

#if CONFIG_SOC_WIFI_SUPPORT_5G
    /* While both bands are on, the protocol and the bandwidth cannot be set. */
    TRY(esp_wifi_set_band_mode(WIFI_BAND_MODE_2G_ONLY));
#endif
    /* Without 40 MHz and 802.11ax, a router cannot switch between sets of tones. */
    const uint8_t protocols = WIFI_PROTOCOL_11B | WIFI_PROTOCOL_11G | WIFI_PROTOCOL_11N;
    TRY(esp_wifi_set_protocol(WIFI_IF_STA, protocols));
    TRY(esp_wifi_set_bandwidth(WIFI_IF_STA, WIFI_BW20));
    /* Modem sleep would spoil the timestamps. */
    TRY(esp_wifi_set_ps(WIFI_PS_NONE));
    /* The driver counts in quarters of a dBm, and rounds down to a level that it has. */
    TRY(esp_wifi_set_max_tx_power((int8_t)(4 * settings->tx_power_dbm)));
    return joins ? NULL : set_channel(settings->channel);
}

const char *radio_start_timer(const settings_t *settings, void (*tick)(void *))
{
    /* Ticks that were missed are skipped, or their packets would leave in a bunch. */
    const esp_timer_create_args_t args = {
        .callback = tick,
        .name = "packets",
        .skip_unhandled_events = true,
    };
    esp_timer_handle_t timer;
    TRY(esp_timer_create(&args, &timer));
    TRY(esp_timer_start_periodic(timer, 1000000 / settings->rate_hz));
    return NULL;
}
