# A blueprint for Home Assistant 2024.10 or later. Copy it to config/blueprints/automation/.
blueprint:
  name: wibreath morning notification
  description: >-
    Says how last night went when you are up, as the live page does. A number of events an
    hour is not an apnea-hypopnea index, and wibreath is not a medical device.
  domain: automation
  homeassistant:
    min_version: 2024.10.0
  input:
    last_night:
      name: Last night
      description: The sensor's "Last night" entity.
      selector:
        entity:
          filter: { integration: mqtt, domain: sensor }
    occupancy:
      name: Occupancy
      description: The notification waits for this to clear, for up to four hours.
      selector:
        entity:
          filter: { domain: binary_sensor, device_class: occupancy }
    earliest:
      name: Not before
      description: Any time from 04:05 on.
      default: "07:00:00"
      selector:
        time:
    notify:
      name: Notification action
      description: Such as notify.mobile_app_your_phone.
      default: notify.notify
      selector:
        text:

variables:
  last_night: !input last_night
  occupancy: !input occupancy

triggers:
  - trigger: time
    at: !input earliest

actions:
  # The night is summed up once a minute, so its sentence is final a little after the bed is empty.
  - wait_template: "{{ not is_state(occupancy, 'on') and 'so far' not in states(last_night) }}"
    timeout: "04:00:00"
  - action: !input notify
    data:
      title: Last night
      message: >-
        {{ states(last_night)
           if has_value(last_night) and now() - states[last_night].last_changed < timedelta(hours=20)
           else 'Not judged: the gateway gave no figures for last night.' }}
        This is no diagnosis, and no apnea-hypopnea index.
