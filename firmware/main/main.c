#include <stdio.h>
#include <string.h>

#include "board.h"
#include "esp_task_wdt.h"
#include "freertos/FreeRTOS.h"
#include "freertos/task.h"

const char *describe_error(const char *call, esp_err_t error)
{
    static char text[80];
    snprintf(text, sizeof text, "%.*s gave %s", (int)strcspn(call, "("), call,
             esp_err_to_name(error));
    return text;
}

static const char *run(const settings_t *settings)
{
    const char *problem = radio_start(settings);
    if (problem) {
        return problem;
    }
    return settings->role == ROLE_TRANSMITTER ? transmitter_run(settings) : receiver_run(settings);
}

void app_main(void)
{
    static settings_t settings;
    esp_task_wdt_add(NULL);
    const char *problem = storage_load(&settings);
    ports_open(&settings);
    if (!problem) {
        problem = run(&settings);
    }
    for (;;) {
        esp_task_wdt_reset();
        ports_report(&settings, problem);
        vTaskDelay(pdMS_TO_TICKS(1000));
    }
}
