"""The outputs that the config asks for."""

from collections.abc import Callable
from functools import partial
from urllib.parse import urlsplit

from glucast.clock import MINUTE
from glucast.service.config import Config, RecipientConfig
from glucast.service.config.address import phone_url
from glucast.service.outputs.apprise import Apprise
from glucast.service.outputs.base import Output
from glucast.service.outputs.command import Command
from glucast.service.outputs.ntfy import Ntfy
from glucast.service.outputs.pushover import Pushover
from glucast.service.outputs.sound import Sound
from glucast.service.outputs.webhook import Webhook


def configured_outputs(config: Config, *, can_snooze: bool = True) -> list[Output]:
    page_url = partial(phone_url, config.web) if can_snooze else None
    outputs: list[Output] = [Command(config.outputs.command)] if config.outputs.command else []
    if webhook := config.outputs.webhook:
        ntfy_servers = {"ntfy.sh", *(urlsplit(it.url or "").netloc for it in config.recipients if it.type == "ntfy")}
        outputs.append(
            Webhook(webhook, config.outputs.webhook_token, page_url, urlsplit(webhook).netloc in ntfy_servers)
        )
    return outputs + [
        _output(recipient, page_url).for_recipient(recipient.name, recipient.alarms, recipient.delay_minutes * MINUTE)
        for recipient in config.recipients
    ]


def _output(recipient: RecipientConfig, page_url: Callable[[], str | None] | None) -> Output:
    if recipient.type == "sound":
        return Sound(recipient.device)
    if recipient.type == "command":
        return Command(recipient.command)
    if recipient.type == "pushover":
        assert recipient.user and recipient.token
        return Pushover(recipient.user, recipient.token, page_url, recipient.url)
    assert recipient.url
    if recipient.type == "ntfy":
        return Ntfy(recipient.url, recipient.token, page_url, recipient.reply_url)
    return Apprise(recipient.url, page_url)


def unchanged_outputs(old: Config, new: Config) -> set[str]:
    """By name."""
    if old.web.url != new.web.url:  # it is in every snooze link
        return set()
    before, after = old.outputs, new.outputs
    same = {
        "command": before.command == after.command,
        "webhook": (before.webhook, before.webhook_token) == (after.webhook, after.webhook_token),
    }
    same |= {recipient.name: recipient in old.recipients for recipient in new.recipients}
    return {name for name, is_same in same.items() if is_same}
