#include "board.h"
#include "esp_now.h"
#include "esp_system.h"
#include "esp_task_wdt.h"
#include "esp_wifi.h"
#include "recovery.h"

enum { REPORT_AFTER_S = 2 };

static const esp_now_peer_info_t EVERYONE = {
    .peer_addr = {0xff, 0xff, 0xff, 0xff, 0xff, 0xff},
    .ifidx = WIFI_IF_STA,
};

static volatile uint32_t sent;
static volatile esp_err_t last_error;

static void send_packet(void *unused)
{
    static uint32_t sequence;
    /* On a crowded channel this fails, and the host sees a gap in the sequence. */
    last_error = esp_now_send(EVERYONE.peer_addr, (const uint8_t *)&sequence, sizeof sequence);
    sent += last_error == ESP_OK;
    sequence++;
}

static const char *start(const settings_t *settings)
{
    TRY(esp_now_init());
    TRY(esp_now_add_peer(&EVERYONE));
    /* The default rate, 1 Mbit/s, is not OFDM and gives no CSI. */
    esp_now_rate_config_t rate = {.phymode = WIFI_PHY_MODE_HT20, .rate = WIFI_PHY_RATE_MCS0_LGI};
    TRY(esp_now_set_peer_rate_config(EVERYONE.peer_addr, &rate));
    return radio_start_timer(settings, send_packet);
}

const char *transmitter_run(const settings_t *settings)
{
    const char *problem = start(settings);
    if (problem) {
        return problem;
    }
    for (progress_t progress = {.changed_s = uptime_s()};;) {
        esp_task_wdt_reset();
        const uint32_t idle_s = progress_idle_s(&progress, sent, uptime_s());
        if (transmitter_has_stalled(idle_s)) {
            esp_restart();
        }
        problem = last_error ? describe_error("esp_now_send", last_error) : "nothing is being sent";
        ports_report(settings, idle_s >= REPORT_AFTER_S ? problem : NULL);
        vTaskDelay(pdMS_TO_TICKS(1000));
    }
}
