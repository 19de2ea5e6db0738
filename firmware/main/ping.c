/* Beacons are rarely OFDM, so the router is made to send something that is. ESP-IDF's own ping
 * waits for each reply, so that late replies would slow the pings and then bunch them. */
#include "board.h"
#include "freertos/FreeRTOS.h"
#include "freertos/task.h"
#include "lwip/icmp.h"
#include "lwip/inet_chksum.h"
#include "lwip/sockets.h"

enum { STACK_BYTES = 4096, PRIORITY = 5 };

static int descriptor;
static TaskHandle_t task;
static volatile uint32_t allowed_lease;

static void send_ping(void)
{
    static uint16_t sequence;
    struct icmp_echo_hdr echo = {.type = ICMP_ECHO, .id = 1, .seqno = htons(sequence)};
    echo.chksum = inet_chksum(&echo, sizeof echo);
    const struct sockaddr_in router = {.sin_family = AF_INET, .sin_addr.s_addr = router_gateway()};
    sendto(descriptor, &echo, sizeof echo, 0, (const struct sockaddr *)&router, sizeof router);
    sequence++;
}

/* A reply has given its CSI by now, but holds one of the driver's buffers until it is read. */
static void discard_replies(void)
{
    uint8_t reply;
    while (recv(descriptor, &reply, sizeof reply, MSG_DONTWAIT) > 0) {
    }
}

/* Sending can wait for the network stack, which the timer task must not. */
static void ping_on_each_tick(void *unused)
{
    for (;;) {
        ulTaskNotifyTake(pdTRUE, portMAX_DELAY);
        const uint32_t lease = router_lease();
        if (lease && lease == allowed_lease) {
            send_ping();
        }
        discard_replies();
    }
}

static void tick(void *unused)
{
    xTaskNotifyGive(task);
}

void ping_during(uint32_t lease)
{
    allowed_lease = lease;
}

const char *ping_start(const settings_t *settings)
{
    descriptor = socket(AF_INET, SOCK_RAW, IPPROTO_ICMP);
    if (descriptor < 0 ||
        xTaskCreate(ping_on_each_tick, "ping", STACK_BYTES, NULL, PRIORITY, &task) != pdPASS) {
        return "there is no memory for pinging";
    }
    return radio_start_timer(settings, tick);
}
