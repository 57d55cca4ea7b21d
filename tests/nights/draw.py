"""Draws a night from a seed."""

import random

from tests.nights.fetching import SERVER_FAULTS
from tests.nights.plan import (
    CLOUDS,
    FEEDS,
    HISTORY,
    HOUR,
    MINUTE,
    RESTARTS,
    TYPED,
    Act,
    Fault,
    NightLevels,
    Plan,
    Recipient,
    Value,
    readings,
    trace,
)

_OWN_FAULTS = {
    "dexcom-receiver": ("walk_away", "walk_away", "refuse_twice"),
    "bluetooth-cgm": ("cut_reports_short", "cut_reports_short", "lose_notifications"),
    "nightscout": ("edit_treatments", "hang_treatments", "move_date"),
    "xdrip": ("edit_treatments", "move_date"),
} | dict.fromkeys(CLOUDS, ("end_sessions",))
# The server stays like this, and counts as well.
_MENDED_BY_A_LOGIN = ("ended_session_is_unsaid", "newer_version", "nulls_in_login")
_LOWS = ("urgent_low", "low")
_HOUSEHOLDS = (
    (),
    (),
    (Recipient("buzzer"),),
    (Recipient("parent", 5 * MINUTE), Recipient("neighbour", 15 * MINUTE, _LOWS)),
    (Recipient("parent", 15 * MINUTE, (*_LOWS, "no_data")),),
    (Recipient("partner", 0, _LOWS), Recipient("parent", 10 * MINUTE), Recipient("neighbour", 20 * MINUTE, _LOWS[:1])),
)


def draw(seed):
    chance = random.Random(seed)
    plan = Plan(f"seed {seed}", seconds=3 * HOUR, sources={})
    plan.recipients += chance.choice(_HOUSEHOLDS)
    plan.no_data_after = chance.choice((20, 20, 20, 30)) * MINUTE
    if chance.random() < 0.25:
        start, end = (time // MINUTE * MINUTE for time in _span(chance, plan, 20, 120))
        plan.night_levels = NightLevels(start, end, *chance.choice(((54, 80), (60, 85), (65, 90))))
    glucose = _draw_trace(chance, plan.seconds / MINUTE)
    _draw_sensors(chance, plan, glucose)
    _draw_person(chance, plan, glucose)
    _draw_stops(chance, plan)
    _draw_host_faults(chance, plan)
    _leave_out_what_cannot_be_seen(chance, plan)
    _draw_household(chance, plan)
    return plan


def _span(chance, plan, shortest, longest):
    start = round(chance.uniform(10 * MINUTE, plan.seconds - 20 * MINUTE))
    return start, start + round(chance.uniform(shortest, longest) * MINUTE)


def _draw_trace(chance, minutes):
    corners = [(0, chance.uniform(95, 170))]
    while corners[-1][0] < minutes:
        now = corners[-1][0]
        level, ramp, stay = {
            "calm": (chance.uniform(95, 180), chance.uniform(20, 50), chance.uniform(5, 30)),
            "low": (chance.uniform(56, 67), chance.uniform(15, 60), chance.uniform(10, 50)),
            "severe": (chance.uniform(30, 52), chance.uniform(15, 50), chance.uniform(10, 90)),
            "threshold": (chance.choice((54, 70, 70)), chance.uniform(15, 40), chance.uniform(30, 60)),
            "rebound": (chance.uniform(200, 330), chance.uniform(25, 50), chance.uniform(5, 40)),
        }[chance.choice(("calm", "calm", "low", "severe", "severe", "threshold", "threshold", "rebound"))]
        corners += [(now + ramp, level), (now + ramp + stay, level + chance.uniform(-3, 3))]
    return trace(*corners)


def _draw_sensors(chance, plan, glucose):
    company = chance.choice(("alone", "alone", "alone", "second source", "second source", "second uploader"))
    for name in ("first", "second")[: 1 + (company == "second source")]:
        interval = chance.choice((60, 300, 300, 300, 900))
        kinds = (*FEEDS, "nightscout", "librelinkup")
        kinds += ("bluetooth-cgm", "dexcom-receiver", "dexcom-share") * 2 * (interval == 300)
        kinds += ("linx",) * 2 * (interval == 60)
        kind = plan.sources[name] = "nightscout" if company == "second uploader" else chance.choice(kinds)
        _draw_readings(chance, plan, glucose, interval, source=name)
        if chance.random() < (0.6 if kind in (*CLOUDS, "linx") else 0.3):
            outage = chance.choice(("drop_out", "hang", *SERVER_FAULTS.get(kind, ())))
            start, end = _span(chance, plan, 2, 50)
            plan.faults.append(Fault(outage, start, start if outage in _MENDED_BY_A_LOGIN else end, name))
        if kind in _OWN_FAULTS and chance.random() < 0.6:
            plan.faults.append(Fault(chance.choice(_OWN_FAULTS[kind]), *_span(chance, plan, 5, 50), name))
    if company == "second uploader":
        _draw_readings(chance, plan, glucose, chance.choice((60, 300, 300)), source="first", uploader="old phone")


def _draw_readings(chance, plan, glucose, interval, **sensor):
    kind, noise = plan.sources[sensor["source"]], chance.choice((0, 2, 5))
    # A further sensor may disagree, or be an old one that no longer follows the person.
    bias = chance.choice((0, -25, 25, 50, None)) if plan.values else 0
    phase = chance.randrange(0, interval, 60) + (chance.choice((7, 30)) if plan.values else 0)
    if kind == "linx":
        # At each of its own minutes it measures what it was fed just before. One with no noise is taken for dead.
        phase, noise = 0, max(noise, 2)

    def sensed(time):
        return (95 + time / HOUR * 3 if bias is None else glucose(time) + bias) + chance.gauss(0, noise)

    values = readings(sensed, phase - HISTORY, plan.seconds, interval, lag=-(kind == "linx"), **sensor)
    if chance.random() < 0.4 and kind != "linx":  # the sensor falls silent
        start, end = _span(chance, plan, 10, 120)
        values = [it for it in values if not start <= it.measured < end]
    plan.values += _draw_feed_faults(chance, plan, kind, values) if kind in FEEDS + CLOUDS else values


def _draw_feed_faults(chance, plan, kind, values):
    lag = chance.choice((0, 0, 0, 20, 4 * MINUTE, 8 * MINUTE, 13 * MINUTE, 17 * MINUTE, 40 * MINUTE))
    values = [it._replace(available=it.measured + lag) for it in values]
    fault = chance.choice((None, None, None, "batches", "jitter", "duplicates", "ahead", "ahead"))
    if fault == "batches":
        every = chance.choice((10, 15, 25)) * MINUTE
        values = [it._replace(available=-(-it.available // every) * every) for it in values]
    elif fault == "jitter":
        values = [it._replace(available=it.available + chance.randrange(240)) for it in values]
    elif fault == "duplicates" and kind != "librelinkup":  # it serves one current value
        for it in chance.sample(values, len(values) // 4):
            other = max(it.value + chance.choice((0, 1, -3, -30, 30)), 39)
            values.append(it._replace(measured=it.measured + 10, available=it.available + 10, value=other))
    elif fault == "ahead" and lag < 20 * MINUTE:
        # Only a whole number of hours can be told apart from a late feed's own lag.
        error = chance.choice((HOUR, 2 * HOUR) if lag > MINUTE else (4 * MINUTE, 25 * MINUTE, HOUR, 5 * HOUR))
        start, end = _span(chance, plan, 30, 240)
        start = chance.choice((start, -HOUR))
        values = [it._replace(stamp_error=error) if start <= it.measured < end else it for it in values]
    return values


def _draw_person(chance, plan, glucose):
    plan.answers = chance.choice(("never", "never", "snoozes", "acknowledges", "either", "dozes", "renews", "fumbles"))
    plan.answers_after = chance.choice((12, 40) if plan.answers == "dozes" else (40, 200, 7 * MINUTE, 17 * MINUTE))
    meter = chance.choice((TYPED, TYPED, "meter", "first" if plan.sources["first"] == "nightscout" else TYPED))
    for _ in range(chance.choice((0, 0, 0, 1, 2, 3))):
        time, ago = _span(chance, plan, 0, 0)[0], chance.choice((0, 0, 10 * MINUTE, 45 * MINUTE)) * (meter == TYPED)
        value = chance.choice((19, 45, 62, 110, 450, max(round(glucose(time)), 25)))
        plan.values.append(Value(time - ago, time, value, meter, is_fingerstick=True))
        plan.sources |= {"meter": "bluetooth-meter"} if meter == "meter" else {}
        if meter == TYPED and chance.random() < 0.4:
            plan.acts.append(Act(time + chance.choice((15, 90, 12 * MINUTE)), "undo"))
    lows = [time for time in range(0, plan.seconds, 7 * MINUTE) if glucose(time) < 70]
    if lows and chance.random() < 0.4:
        plan.acts += [Act(time + 11, "eat", chance.choice((15, 30, 80))) for time in chance.choices(lows, k=2)]
    if plan.answers != "never" and chance.random() < 0.2:
        plan.acts.append(Act(_span(chance, plan, 0, 0)[0], "end_silence"))


def _draw_stops(chance, plan):
    def add(*faults):
        if not plan.during([*RESTARTS, "sleep"], faults[0].start - 3 * MINUTE, faults[0].end + 3 * MINUTE):
            plan.faults += faults

    clock = chance.random()
    if clock < 0.25:
        start, end = _span(chance, plan, 1, 240)
        error = chance.choice((-210, 210, -600, -HOUR, HOUR, -5 * HOUR, 24 * HOUR))
        plan.faults.append(Fault("wrong_clock", chance.choice((start, -1)), end, error))
    elif clock < 0.5:
        start, end = _span(chance, plan, 1, chance.choice((10, 100)))
        # The clock starts from where it was last saved, and is set at once, later, or never.
        is_set = end + chance.choice((0, MINUTE, MINUTE, 25 * MINUTE, 9 * HOUR))
        add(Fault("power_cut", start, end, chance.choice((0, 0, 20 * MINUTE))), Fault("set_clock", is_set, is_set))
        if chance.random() < 0.3:  # the router stays down
            outage = end + chance.choice((3, 30)) * MINUTE
            plan.faults += [
                Fault("drop_out", start, outage, it)
                for it, kind in plan.sources.items()
                if kind in FEEDS + CLOUDS
                and not plan.during(["drop_out", "hang", *SERVER_FAULTS.get(kind, ())], start, outage, it)
            ]
    if chance.random() < 0.15:
        add(Fault("sleep", *_span(chance, plan, 2, 90)))
    for _ in range(chance.choice((0, 0, 1, 3))):
        add(Fault(chance.choice(("kill", "stop")), *_span(chance, plan, 0.1, 3)))
    if chance.random() < 0.15:  # a hand edit, and the restart that takes it up
        start, end = _span(chance, plan, 10, 60)
        edit = Fault(chance.choice(("config_typo", "config_loses_sensor")), start - 1, end)
        add(Fault("stop", start, start + 20), edit)
        add(Fault("stop", end + 1, end + 20))


def _draw_host_faults(chance, plan):
    if chance.random() < 0.4:
        kind = chance.choice(("disk_error", "slow_disk"))
        plan.faults.append(
            Fault(kind, *_span(chance, plan, 1, 90), chance.choice((2, 7, 90)) if kind == "slow_disk" else None)
        )
    for kind, share, longest in (("engine_error", 0.2, 90), ("wording_error", 0.1, 15)):
        if chance.random() < share:
            plan.faults.append(Fault(kind, *_span(chance, plan, 1, longest)))
    for recipient in plan.recipients:
        if chance.random() < 0.3:
            kind = chance.choice(("output_refuses", "output_refuses", "output_hangs", "output_is_slow"))
            plan.faults.append(Fault(kind, *_span(chance, plan, 1, chance.choice((10, 90))), recipient.name))


def _draw_household(chance, plan):
    if plan.answers in ("snoozes", "acknowledges", "dozes", "fumbles") and chance.random() < 0.5:
        plan.answers = chance.choice(("from_afar", "from_afar", "on_any_push", "presses"))
        if plan.answers != "presses" and chance.random() < 0.6:
            plan.faults.append(Fault("answers_are_cut_off", *_span(chance, plan, 2, 45)))
    if chance.random() < 0.15:
        plan.faults.append(Fault("button_sticks", *_span(chance, plan, 20, 120), chance.choice(("held", "loose"))))
    if chance.random() < 0.3:
        # The hours are by the service's clock, so they change in the night only where that is right.
        is_clock_right = not plan.during(["wrong_clock", "power_cut"], -1, plan.seconds)
        change = _span(chance, plan, 0, 0)[0] // MINUTE * MINUTE if is_clock_right else 11 * HOUR
        delay = chance.choice((0, 0, 5 * MINUTE))
        plan.recipients += (
            Recipient("early shift", delay, duty=(16 * HOUR, change)),
            Recipient("late shift", delay, duty=(change, 16 * HOUR)),
        )
    if chance.random() < 0.15:
        plan.messages_left = chance.choice((130, 105, 70))


def _leave_out_what_cannot_be_seen(chance, plan):
    # If the server's clock goes wrong while this one is stopped, nothing can tell which of them moved.
    for cut in plan.during(["power_cut"], 0, plan.seconds):
        plan.faults = [it for it in plan.faults if it not in plan.during(["move_date"], cut.start, cut.end)]
    # A reading with the very stamp and value of an earlier one that was stamped ahead is that one, to any client.
    stamped = {(it.sensor, it.measured + it.stamp_error, it.value) for it in plan.values if it.stamp_error}
    plan.values = [it for it in plan.values if it.stamp_error or (it.sensor, it.measured, it.value) not in stamped]
    # With no `Date`, a wrong clock here and a late feed could hide each other.
    is_clock_right = not plan.during(["wrong_clock", "power_cut"], -1, plan.seconds)
    if plan.sources["first"] in FEEDS + CLOUDS and is_clock_right and chance.random() < 0.3:
        plan.faults.append(Fault("no_date", -1, plan.seconds, "first"))
