"""The rules that the config gives the alarms at one moment. They change with the night, and with hours of duty."""

from collections.abc import Iterable
from dataclasses import replace

from glucast.service.alarms.levels import VITAL, Alarm, Recipient, Rules
from glucast.service.config import Config


def rules_at(config: Config, time: float, recipients: Iterable[Recipient]) -> Rules:
    return Rules(
        config.thresholds_at(time),
        config.repeat_minutes,
        config.no_data_minutes,
        config.high_minutes,
        bool(config.cgm_order),
        config.had_sensor,
        tuple(_at(time, it, config) for it in recipients),
    )


def _at(time: float, recipient: Recipient, config: Config) -> Recipient:
    own = next((it for it in config.recipients if it.name == recipient.name), None)
    if own and own.duty and not config.is_within(own.duty, time):
        return replace(recipient, alarms=recipient.alarms.intersection(VITAL), is_on_duty=False)
    if own and not own.warns_at_night and config.is_night(time):
        return replace(recipient, alarms=recipient.alarms - {Alarm.LOW_SOON})
    return recipient
