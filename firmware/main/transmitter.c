#include "board.h"
#include "esp_now.h"
#include "esp_wifi.h"

static const esp_now_peer_info_t EVERYONE = {
    .peer_addr = {0xff, 0xff, 0xff, 0xff, 0xff, 0xff},
    .ifidx = WIFI_IF_STA,
};

static void send_packet(void *unused)
{
    static uint32_t sequence;
    /* On a crowded channel this fails, and the host sees a gap in the sequence. */
    esp_now_send(EVERYONE.peer_addr, (const uint8_t *)&sequence, sizeof sequence);
    sequence++;
}

const char *transmitter_start(const settings_t *settings)
{
    TRY(esp_now_init());
    TRY(esp_now_add_peer(&EVERYONE));
    /* The default rate, 1 Mbit/s, is not OFDM and gives no CSI. */
    esp_now_rate_config_t rate = {.phymode = WIFI_PHY_MODE_HT20, .rate = WIFI_PHY_RATE_MCS0_LGI};
    TRY(esp_now_set_peer_rate_config(EVERYONE.peer_addr, &rate));
    return radio_start_timer(settings, send_packet);
}
