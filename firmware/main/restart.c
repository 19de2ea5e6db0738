/* The task watchdog restarts a board whose main task hangs. The roles restart a stalled radio. */
#include "board.h"
#include "esp_system.h"
#include "esp_timer.h"

uint32_t uptime_s(void)
{
    return (uint32_t)(esp_timer_get_time() / 1000000);
}

const char *restart_reason(void)
{
    switch (esp_reset_reason()) {
    case ESP_RST_POWERON:
        return "power";
    case ESP_RST_EXT:
    case ESP_RST_USB:
    case ESP_RST_JTAG:
        return "reset";
    case ESP_RST_SW: /* This firmware calls esp_restart for no other reason. */
        return "stall";
    case ESP_RST_INT_WDT:
    case ESP_RST_TASK_WDT:
    case ESP_RST_WDT:
        return "watchdog";
    case ESP_RST_PANIC:
    case ESP_RST_CPU_LOCKUP:
        return "crash";
    case ESP_RST_BROWNOUT:
    case ESP_RST_PWR_GLITCH:
        return "brownout";
    default:
        return "unknown";
    }
}
