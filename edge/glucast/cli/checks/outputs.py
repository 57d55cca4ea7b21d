"""Whether an alarm would wake someone. Nothing is sent unless a test is asked for."""

import shutil
from collections.abc import Iterator
from typing import Any

from glucast.cli import client
from glucast.cli.checks.finding import Caution, Finding, judge
from glucast.errors import GlucastError
from glucast.service.alarms.levels import LEVELS, Alarm
from glucast.service.config import Config, RecipientConfig
from glucast.service.config.cautions import wakes_nobody

_TEST_ALERT_SECONDS = 70.0


def check_outputs(config: Config, state: dict[str, Any] | None, test_alert: bool) -> Iterator[Finding]:
    """`state` is the running service's, if there is one."""
    for recipient in config.recipients:
        yield judge("recipient", _recipient, recipient)
    yield judge("outputs", _outputs, config, test_alert)
    if config.outputs.heartbeat:
        yield judge("heartbeat", _heartbeat, state)


def _recipient(recipient: RecipientConfig) -> str:
    name = recipient.name
    if recipient.type == "command" and not shutil.which(recipient.command[0]):
        raise GlucastError(f"{name}: {recipient.command[0]} is not a program that can be run; correct its 'command'")
    if recipient.type == "sound":
        from glucast.service.machine.speakers import volume_of
        from glucast.service.outputs.sound import playback_devices

        if not shutil.which("aplay"):
            raise GlucastError(f"{name}: aplay is missing; run `sudo apt install alsa-utils`")
        if not playback_devices():
            raise Caution(f"{name}: no sound card is found; plug a speaker in, and listen to --test-alert")
        if (volume := volume_of(recipient.device)) and volume.is_muted:
            raise GlucastError(f"{name}: the speaker is muted; set its volume in the page's settings")
    if recipient.type == "apprise":
        import apprise

        if not apprise.Apprise().add(recipient.url or ""):
            raise GlucastError(f"{name}: Apprise cannot read its 'url'; compare it with Apprise's page for the service")
    titles = [LEVELS[alarm].title.lower() for alarm in Alarm if alarm in recipient.alarms]
    alarms = "every alarm" if len(titles) == len(Alarm) else ", ".join(titles) or "no alarm"
    when = f"after {recipient.delay_minutes:g} min unanswered" if recipient.delay_minutes else "at once"
    return f"{name} ({recipient.type}) gets {alarms} {when}"


def _outputs(config: Config, test_alert: bool) -> str:
    command, webhook = config.outputs.command, config.outputs.webhook
    if command and not shutil.which(command[0]):
        raise GlucastError(f"{command[0]}: is not a program that can be run; correct 'command' under [outputs]")
    names = [name for name, is_set in (("command", command), ("webhook", webhook)) if is_set]
    names += [recipient.name for recipient in config.recipients]
    if names and test_alert:
        outputs = client.call(config, "POST", "/api/alert/test", seconds=_TEST_ALERT_SECONDS)["outputs"]
        if failures := [f"{output['name']} failed: {output['error']}" for output in outputs if output["error"]]:
            raise GlucastError(f"{'. '.join(failures)}; correct it in the page's settings, or in the config")
        names = [output["name"] for output in outputs]
    if gap := wakes_nobody(config):
        raise Caution(f"{gap} Choose who is woken in the page's settings, or add a [[recipient]].")
    return (
        f"a test went out by {' and '.join(names)}" if test_alert else f"{' and '.join(names)}; try with --test-alert"
    )


def _heartbeat(state: dict[str, Any] | None) -> str:
    """Never called from here: that would tell its watcher that the alarms are being checked, true or not."""
    if state is None:
        raise Caution("is not being called, since the service does not answer; start `glucast run`")
    if problem := state["problems"].get("heartbeat"):
        raise GlucastError(problem)
    return "is called by the running service, which reports no failure"
