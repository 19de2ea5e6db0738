#include <string.h>

#include "board.h"
#include "esp_idf_version.h"
#include "esp_mac.h"
#include "esp_system.h"
#include "esp_task_wdt.h"
#include "esp_wifi.h"
#include "freertos/FreeRTOS.h"
#include "freertos/task.h"
#include "recovery.h"
#include "wire_queue.h"

#if CONFIG_IDF_TARGET_ESP32
#define CHIP WIRE_CHIP_ESP32
#elif CONFIG_IDF_TARGET_ESP32S3
#define CHIP WIRE_CHIP_S3
#elif CONFIG_IDF_TARGET_ESP32C3
#define CHIP WIRE_CHIP_C3
#elif CONFIG_IDF_TARGET_ESP32C5 && ESP_IDF_VERSION >= ESP_IDF_VERSION_VAL(5, 5, 3)
#define CHIP WIRE_CHIP_C5
#elif CONFIG_IDF_TARGET_ESP32C6
#define CHIP WIRE_CHIP_C6
#else
#error "The firmware supports the ESP32, S3, C3 and C6, and from ESP-IDF 5.5.3 the C5."
#endif

/* Places that the public headers do not name. */
enum { ESP_NOW_DATA_OFFSET = 15, FFT_GAIN_OFFSET = 22, AGC_GAIN_OFFSET = 23 };

enum { REARM_AFTER_S = 5, LAST_REPLY_MS = 50 };

static const settings_t *settings;
static wire_queue_t queue;
static uint8_t node[6];
static uint32_t unsent;

#if CONFIG_SOC_WIFI_HE_SUPPORT

static const wifi_csi_config_t CSI_CONFIG = {
    .enable = true,
    .acquire_csi_legacy = true,
    .acquire_csi_ht20 = true,
#if CONFIG_IDF_TARGET_ESP32C5
    /* 8 bits. With the default of 12, boards have been reported to repeat the same values. */
    .lltf_bit_mode = 1,
#endif
};

static bool has_estimate(const wifi_pkt_rx_ctrl_t *rx)
{
    return rx->rx_channel_estimate_info_vld;
}

static void describe_layout(const wifi_pkt_rx_ctrl_t *rx, wire_csi_t *csi)
{
    const bool ht = rx->cur_bb_format == RX_BB_FORMAT_HT;
    const bool wide = ht && (rx->he_siga1 >> 7 & 1), stbc = ht && (rx->he_siga1 >> 28 & 3);
    csi->phy = ht ? WIRE_PHY_HT : WIRE_PHY_LEGACY;
    csi->secondary = rx->second;
    csi->flags = (wide ? WIRE_FLAG_40_MHZ : 0) | (stbc ? WIRE_FLAG_STBC : 0);
}

#else

/* Merging and filtering stay off: they would mix tones that the host treats as independent. */
static const wifi_csi_config_t CSI_CONFIG = {
    .lltf_en = true,
    .htltf_en = true,
    .stbc_htltf2_en = true,
};

static bool has_estimate(const wifi_pkt_rx_ctrl_t *rx)
{
    return true;
}

static void describe_layout(const wifi_pkt_rx_ctrl_t *rx, wire_csi_t *csi)
{
    csi->phy = rx->sig_mode ? WIRE_PHY_HT : WIRE_PHY_LEGACY;
    csi->secondary = rx->secondary_channel;
    csi->flags = (rx->cwb ? WIRE_FLAG_40_MHZ : 0) | (rx->stbc ? WIRE_FLAG_STBC : 0);
}

#endif

static uint32_t count_heard(void)
{
    return atomic_load(&queue.pushed) + atomic_load(&queue.dropped);
}

/* Whether the packet is one of those that we listen for, and if so its sequence number. */
static bool identify(const wifi_csi_info_t *info, uint32_t *sequence)
{
    *sequence = count_heard();
    if (settings->role == ROLE_ROUTER_RECEIVER) {
        /* Broadcasts may leave by another antenna than the replies to us. */
        return router_has_address(info->mac) && memcmp(info->dmac, node, sizeof node) == 0;
    }
    const uint8_t transmitter[6] = TRANSMITTER_MAC(settings->pair);
    if (memcmp(info->mac, transmitter, sizeof transmitter) != 0) {
        return false;
    }
    if (info->payload && info->payload_len >= ESP_NOW_DATA_OFFSET + sizeof *sequence) {
        memcpy(sequence, info->payload + ESP_NOW_DATA_OFFSET, sizeof *sequence);
    }
    return true;
}

/* Runs in the Wi-Fi task, which must never wait: it only filters and enqueues. */
static void on_csi(void *sending_task, wifi_csi_info_t *info)
{
    const wifi_pkt_rx_ctrl_t *rx = &info->rx_ctrl;
    uint32_t sequence;
    if (!info->buf || info->len > WIRE_MAX_CSI || !has_estimate(rx) || !identify(info, &sequence)) {
        return;
    }
    wire_csi_t *csi = wire_queue_reserve(&queue);
    if (!csi) {
        return;
    }
    memcpy(csi->sender, info->mac, sizeof csi->sender);
    csi->sequence = sequence;
    csi->time_us = rx->timestamp;
    csi->rssi_dbm = rx->rssi;
    csi->noise_dbm = rx->noise_floor;
    csi->channel = rx->channel;
    describe_layout(rx, csi);
    csi->flags |= info->first_word_invalid ? WIRE_FLAG_BAD_FIRST_WORD : 0;
#if !CONFIG_IDF_TARGET_ESP32
    csi->fft_gain = ((const int8_t *)rx)[FFT_GAIN_OFFSET];
    csi->agc_gain = ((const uint8_t *)rx)[AGC_GAIN_OFFSET];
    csi->flags |= WIRE_FLAG_GAIN;
#endif
    csi->length = info->len;
    memcpy(csi->values, info->buf, info->len);
    wire_queue_push(&queue);
    xTaskNotifyGive(sending_task);
}

static void send_csi(wire_csi_t *csi)
{
    static uint8_t frame[WIRE_MAX_FRAME];
    memcpy(csi->node, node, sizeof node);
    csi->chip = CHIP;
    csi->dropped = atomic_load(&queue.dropped) + unsent;
    if (!uplink_send(frame, wire_encode_csi(csi, frame))) {
        unsent++;
    }
}

static void send_status(uint32_t now_s, const char *problem)
{
    static uint8_t frame[WIRE_MAX_FRAME];
    wire_status_t status = {
        .uptime_s = now_s,
        .heard = count_heard(),
        .dropped = atomic_load(&queue.dropped) + unsent,
        .rate_hz = (uint16_t)settings->rate_hz,
        .chip = CHIP,
    };
    memcpy(status.node, node, sizeof node);
    wifi_second_chan_t secondary;
    esp_wifi_get_channel(&status.channel, &secondary);
    status.flags |= settings->role == ROLE_ROUTER_RECEIVER ? WIRE_STATUS_ROUTER_MODE : 0;
    status.flags |= router_lease() ? WIRE_STATUS_JOINED : 0;
    uplink_send(frame, wire_encode_status(&status, frame));

    settings_t in_use = *settings;
    in_use.channel = status.channel; /* A router chooses it for a board that joins. */
    ports_report(&in_use, problem);
}

static const char *enable_csi(void)
{
    esp_wifi_set_csi(false); /* This may fail if it was not on. */
    TRY(esp_wifi_set_csi_rx_cb(on_csi, xTaskGetCurrentTaskHandle()));
    TRY(esp_wifi_set_csi_config(&CSI_CONFIG));
    TRY(esp_wifi_set_csi(true));
    return NULL;
}

/* The original ESP32 is reported to give no CSI if it is enabled while packets arrive. So the
 * pings and the listening to others stop first. */
static const char *arm_csi(uint32_t lease)
{
    ping_during(0);
    TRY(esp_wifi_set_promiscuous(false));
    vTaskDelay(pdMS_TO_TICKS(LAST_REPLY_MS));
    const char *problem = enable_csi();
    TRY(esp_wifi_set_promiscuous(settings->role != ROLE_ROUTER_RECEIVER));
    ping_during(lease);
    return problem;
}

/* The driver can stop giving CSI without a word, above all when it joins a router. */
static bool needs_arming(uint32_t lease, uint32_t idle_s, uint32_t now_s)
{
    static uint32_t last_lease, armed_s;
    const bool is_silent = idle_s >= REARM_AFTER_S && now_s - armed_s >= REARM_AFTER_S;
    const bool due = (lease && lease != last_lease) || is_silent;
    if (due) {
        armed_s = now_s;
    }
    last_lease = lease;
    return due;
}

static const char *start_traffic(void)
{
    const char *problem = uplink_open(settings);
    if (!problem && settings->role == ROLE_ROUTER_RECEIVER) {
        problem = ping_start(settings);
    }
    return !problem && settings_join_router(settings) ? router_join(settings) : problem;
}

const char *receiver_run(const settings_t *given)
{
    settings = given;
    TRY(esp_read_mac(node, ESP_MAC_WIFI_STA));
    const char *problem = arm_csi(0); /* If this fails, it is tried again below. */
    const char *obstacle = start_traffic();
    if (obstacle) {
        return obstacle;
    }

    progress_t progress = {0};
    for (uint32_t reported_s = UINT32_MAX;;) {
        esp_task_wdt_reset();
        wire_csi_t *csi = wire_queue_front(&queue);
        if (csi) {
            send_csi(csi);
            wire_queue_pop(&queue);
        } else {
            ulTaskNotifyTake(pdTRUE, pdMS_TO_TICKS(100));
        }
        const uint32_t now_s = uptime_s(), lease = router_lease(), heard = count_heard();
        const uint32_t idle_s = progress_idle_s(&progress, heard, now_s);
        if (receiver_has_stalled(idle_s, heard)) {
            esp_restart();
        }
        if (needs_arming(lease, idle_s, now_s)) {
            problem = arm_csi(lease);
        }
        if (now_s != reported_s) {
            send_status(now_s, problem ? problem : router_problem());
            reported_s = now_s;
        }
    }
}
