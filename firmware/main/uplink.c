/* Frames bypass stdout, which would turn each LF into CR LF. Logs go through the same drivers, so
 * that they fall between frames and not inside them. */
#include "board.h"
#include "driver/uart.h"
#include "driver/uart_vfs.h"
#include "freertos/FreeRTOS.h"
#include "lwip/sockets.h"

#if CONFIG_SOC_USB_SERIAL_JTAG_SUPPORTED
#include "driver/usb_serial_jtag.h"
#include "driver/usb_serial_jtag_vfs.h"
#endif

static bool uart_is_open, usb_is_open;
static uint32_t uplink;
static int descriptor;
static struct sockaddr_in host;

static bool open_uart(uint32_t baud)
{
    /* The whole format is set, as the console has done so only if it uses this UART. */
    const uart_config_t config = {
        .baud_rate = (int)baud,
        .data_bits = UART_DATA_8_BITS,
        .stop_bits = UART_STOP_BITS_1,
        .source_clk = UART_SCLK_DEFAULT,
    };
    /* The driver spins while its send buffer is full, but sleeps if it has none. On a saturated
     * line it is then the receiver's queue that fills, and that drops frames and counts them. */
    const int least_receive_buffer_size = 256, send_buffer_size = 0;
    if (uart_driver_install(UART_NUM_0, least_receive_buffer_size, send_buffer_size, 0, NULL, 0) ||
        uart_param_config(UART_NUM_0, &config)) {
        return false;
    }
    uart_vfs_dev_use_driver(UART_NUM_0);
    return true;
}

static bool send_uart(const void *data, size_t size)
{
    return uart_is_open && uart_write_bytes(UART_NUM_0, data, size) == (int)size;
}

#if CONFIG_SOC_USB_SERIAL_JTAG_SUPPORTED

static bool open_usb(void)
{
    usb_serial_jtag_driver_config_t config = USB_SERIAL_JTAG_DRIVER_CONFIG_DEFAULT();
    config.tx_buffer_size = 8192;
    if (usb_serial_jtag_driver_install(&config) != ESP_OK) {
        return false;
    }
#if CONFIG_ESP_CONSOLE_USB_SERIAL_JTAG || CONFIG_ESP_CONSOLE_SECONDARY_USB_SERIAL_JTAG
    usb_serial_jtag_vfs_use_driver();
#endif
    return true;
}

static bool send_usb(const void *data, size_t size)
{
    /* While nobody reads the port, the buffer stays full. */
    return usb_is_open && usb_serial_jtag_write_bytes(data, size, pdMS_TO_TICKS(5)) == (int)size;
}

#else

static bool open_usb(void)
{
    return false;
}

static bool send_usb(const void *data, size_t size)
{
    return false;
}

#endif

static bool open_udp(const settings_t *settings)
{
    host.sin_family = AF_INET;
    host.sin_port = htons((uint16_t)settings->udp_port);
    descriptor = socket(AF_INET, SOCK_DGRAM, IPPROTO_UDP);
    return descriptor >= 0 && inet_pton(AF_INET, settings->udp_host, &host.sin_addr) == 1;
}

static bool send_udp(const void *data, size_t size)
{
    const struct sockaddr *address = (const struct sockaddr *)&host;
    return sendto(descriptor, data, size, 0, address, sizeof host) == (int)size;
}

void ports_open(const settings_t *settings)
{
    uart_is_open = open_uart(settings->baud);
    usb_is_open = open_usb();
}

void ports_report(const settings_t *settings, const char *problem)
{
    char line[SETTINGS_MAX_LINE];
    const size_t length = settings_status_line(settings, restart_reason(), problem, line);
    send_uart(line, length);
    send_usb(line, length);
}

const char *uplink_open(const settings_t *settings)
{
    uplink = settings->uplink;
    const bool is_open = uplink == UPLINK_UDP   ? open_udp(settings)
                         : uplink == UPLINK_USB ? usb_is_open
                                                : uart_is_open;
    return is_open ? NULL : "this board cannot use that uplink";
}

bool uplink_send(const uint8_t *frame, size_t size)
{
    return uplink == UPLINK_UDP   ? send_udp(frame, size)
           : uplink == UPLINK_USB ? send_usb(frame, size)
                                  : send_uart(frame, size);
}
