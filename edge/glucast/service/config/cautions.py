"""What is valid in a config and still unwise, as sentences for the pages and `doctor`."""

from glucast.service.alarms.levels import LEVELS, VITAL, Alarm
from glucast.service.config.settings import Config

# Printed in this release's docs or an earlier one's, so everybody knows them.
EXAMPLE_TOKEN = "the-output-of-openssl-rand"
EXAMPLE_TOPIC = "-that-nobody-can-guess"

_LONGEST_WAIT = 15  # minutes that a low may wait for its first recipient before that is pointed out


def wakes_nobody(config: Config) -> str | None:
    """Why a night on these settings could pass with nobody woken, or None."""
    if config.outputs.command or config.outputs.webhook:
        return None  # each gets every alarm at once
    if not config.recipients:
        return "No speaker or phone is set up, so an alarm wakes nobody unless the page is open with its sound on."
    waits = {
        alarm: min((each.delay_minutes for each in config.recipients if alarm in each.alarms), default=None)
        for alarm in VITAL
    }
    if unheard := [f"\u201c{LEVELS[alarm].title}\u201d" for alarm, wait in waits.items() if wait is None]:
        return f"At night, {' or '.join(unheard)} would wake nobody: no speaker or phone gets that alarm."
    if wait := waits[Alarm.URGENT_LOW]:
        return f"An urgent low would wake nobody for {wait:g} min: everyone who gets it has a delay."
    if (wait := waits[Alarm.LOW] or 0) > _LONGEST_WAIT:
        return f"A low would wake nobody for {wait:g} min: everyone who gets it has a long delay."
    return None


def nobody_on_duty(config: Config) -> str | None:
    """The hours that no one has, where some have hours. A speaker that is always on is not someone."""
    takers = [it for it in config.recipients if Alarm.URGENT_LOW in it.alarms]
    duties = [it.duty for it in takers if it.duty]
    if config.outputs.webhook or any(it.duty is None and it.type not in ("sound", "command") for it in takers):
        return None
    gaps = []
    for start in sorted({it.end for it in duties}):
        if not any(it.covers(start) for it in duties):
            _, end = min((it.start <= start, it.start) for it in duties)
            gaps.append(f"from {start:%H:%M} to {end:%H:%M}")
    if not gaps:
        return None
    return (
        f"Nobody is on duty {' or '.join(gaps)}. A low that nobody answers then still reaches those who are off duty."
    )


def known_secrets(config: Config) -> list[str]:
    """A warning for each secret that was copied from the docs."""
    warnings = []
    if config.web.token == EXAMPLE_TOKEN:
        warnings.append("The page's token is the example from the docs, so it is no secret. Run `glucast link --new`.")
    urls = [config.outputs.webhook, *(url for it in config.recipients for url in (it.url, it.reply_url))]
    if any(url and EXAMPLE_TOPIC in url for url in urls):
        warnings.append(
            "The private name in ntfy is the example from the docs, so strangers can read it. Choose another."
        )
    return warnings
