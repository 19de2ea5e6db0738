/* The frames that a receiver sends to the host. Portable C11; firmware/README.md has the layout. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define WIRE_VERSION 1
#define WIRE_MAX_CSI 612
#define WIRE_CSI_OVERHEAD 45
#define WIRE_MAX_FRAME (WIRE_CSI_OVERHEAD + WIRE_MAX_CSI)

enum { WIRE_CHIP_ESP32 = 1, WIRE_CHIP_S3 = 3, WIRE_CHIP_C3 = 4, WIRE_CHIP_C5 = 5, WIRE_CHIP_C6 = 6 };
enum { WIRE_PHY_LEGACY, WIRE_PHY_HT, WIRE_PHY_VHT, WIRE_PHY_HE };
enum { WIRE_FLAG_40_MHZ = 1, WIRE_FLAG_STBC = 2, WIRE_FLAG_BAD_FIRST_WORD = 4, WIRE_FLAG_GAIN = 8 };
enum { WIRE_STATUS_ROUTER_MODE = 1, WIRE_STATUS_JOINED = 2 };

typedef struct {
    uint8_t node[6];
    uint8_t sender[6];
    uint32_t sequence; /* The transmitter's count; in router mode, the receiver's. */
    uint32_t time_us;
    uint32_t dropped; /* Packets that were heard but could not be passed on, since boot. */
    int8_t rssi_dbm;
    int8_t noise_dbm;
    uint8_t agc_gain;
    int8_t fft_gain;
    uint8_t chip;
    uint8_t channel;
    uint8_t secondary; /* 0 none, 1 above, 2 below */
    uint8_t phy;
    uint8_t flags;
    uint16_t length;
    int8_t values[WIRE_MAX_CSI]; /* As the driver gave them. */
} wire_csi_t;

typedef struct {
    uint8_t node[6];
    uint32_t uptime_s;
    uint32_t heard;
    uint32_t dropped;
    uint16_t rate_hz;
    uint8_t chip;
    uint8_t channel;
    uint8_t flags;
} wire_status_t;

/* Each fills `frame` and returns its size, or 0 if `csi` claims more values than it can hold. */
size_t wire_encode_csi(const wire_csi_t *csi, uint8_t frame[WIRE_MAX_FRAME]);
size_t wire_encode_status(const wire_status_t *status, uint8_t frame[WIRE_MAX_FRAME]);
