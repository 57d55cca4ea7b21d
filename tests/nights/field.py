"""Bad nights, of kinds that users of CGM tools have reported. The person is at 120 until minute 30."""

from tests.nights.plan import (
    HISTORY,
    HOUR,
    MINUTE,
    Act,
    Fault,
    NightLevels,
    Plan,
    Recipient,
    Value,
    readings,
    trace,
    typed,
)

_FALL = trace((30, 120), (70, 45), (80, 45), (85, 35))
_STEADY = trace((0, 120))
_FAMILY = (
    Recipient("bedside"),
    Recipient("parent", 15 * MINUTE),
    Recipient("neighbour", 25 * MINUTE, ("urgent_low",)),
)


def _drop(to):
    return trace((29, 120), (30, to))


def _night(name, values, minutes=100, **fields):
    return Plan(name, minutes * MINUTE, values=values, **fields)


def _until(minutes, glucose, **fields):
    return readings(glucose, -HISTORY, minutes * MINUTE, **fields)


def _wobble(low, high):
    return lambda time: 120 if time < 30 * MINUTE else (low, high)[int(time // MINUTE) % 2]


def _old_sensor(minutes, **sensor):
    return readings(lambda time: 95, 10 - HISTORY, minutes * MINUTE, 60, **sensor)


NIGHTS = {
    plan.name: plan
    for plan in (
        _night("13 minutes late", _until(100, _FALL, lag=13 * MINUTE)),
        _night(
            "17 minutes late, after no data was acknowledged",
            [it for it in _until(100, trace((59, 120), (60, 45)), lag=17 * MINUTE) if not 0 < it.measured < HOUR],
            answers="acknowledges",
        ),
        _night("8 minutes late and snoozed", _until(120, _drop(62), lag=8 * MINUTE), 120, answers="snoozes"),
        _night("a slow clock", _until(50, _drop(48)), 50, faults=[Fault("wrong_clock", -1, HOUR, -210)]),
        _night(
            "an uploader an hour ahead, then mended",
            _until(30, _STEADY, stamp_error=HOUR) + readings(trace((0, 48)), 80 * MINUTE, 100 * MINUTE),
        ),
        _night("two values for one moment", [*_until(31, _drop(95)), Value(1810, 1840, 62)], 36),
        _night("xDrip+ serves 15", [*_until(30, _STEADY), Value(1800, 1800, 15)], 34, sources={"first": "xdrip"}),
        _night("LO, then silence", _until(31, _drop(39)), 150, answers="acknowledges", answers_after=27 * MINUTE),
        _night("a low fingerstick", [*_until(70, _STEADY), typed(1900, 45)], 70),
        _night("a wobble at 54", _until(40, _wobble(52, 61), interval=60), 39),
        _night(
            "the push server is down",
            _until(45, trace((29, 120), (30, 69), (35, 55))),
            39,
            faults=[Fault("output_refuses", 30 * MINUTE - 1, 36 * MINUTE, "bedside")],
        ),
        _night("the disk fails", _until(60, _drop(45)), 60, faults=[Fault("disk_error", 20 * MINUTE, 2 * HOUR)]),
        _night(
            "a start with neither the store nor the source",
            _until(60, _drop(45)),
            60,
            faults=[Fault("disk_error", 1900, 9000), Fault("drop_out", 1900, 9000, "first"), Fault("kill", 2000, 2040)],
        ),
        _night("the engine raises", _until(65, _FALL), 65, faults=[Fault("engine_error", 20 * MINUTE, 21 * MINUTE)]),
        _night(
            "a typo in the config, then a restart",
            _until(40, _drop(45)),
            40,
            faults=[Fault("config_typo", 10 * MINUTE, HOUR), Fault("stop", 15 * MINUTE, 16 * MINUTE)],
        ),
        _night("eight hours of 110", _until(480, trace((0, 110))), 480),
        _night(
            "an old sensor is still on",
            _until(70, _drop(45), lag=5 * MINUTE) + _old_sensor(70, source="second"),
            70,
            sources={"first": "nightscout", "second": "juggluco"},
        ),
        _night(
            "an old sensor uploads to the same server",
            _until(70, _drop(45), lag=5 * MINUTE) + _old_sensor(70, uploader="old phone"),
            70,
        ),
        _night("asleep at LO", _until(210, _drop(39)), 210, recipients=_FAMILY, answers="dozes", answers_after=15),
        _night("snoozes that never end", _until(90, _drop(39)), 90, recipients=_FAMILY, answers="renews"),
        _night(
            "a fingerstick of 35 while the sensor warms up",
            [*_until(1, _STEADY), typed(40 * MINUTE, 35), *readings(_STEADY, 7 * HOUR, 8 * HOUR)],
            450,
            acts=[Act(25 * MINUTE, "acknowledge")],
        ),
        _night(
            "a test, a low, and a power cut",
            [*_until(61, trace((55, 120), (60, 45))), typed(20 * MINUTE, 115)],
            130,
            faults=[
                Fault("power_cut", 62 * MINUTE, 70 * MINUTE, 45 * MINUTE),
                Fault("drop_out", 62 * MINUTE, 3 * HOUR, "first"),
            ],
        ),
        _night(
            "the wearer's only output refuses",
            _until(50, _drop(45)),
            50,
            recipients=_FAMILY[:2],
            faults=[Fault("output_refuses", 0, HOUR, "bedside")],
        ),
        _night(
            "the config loses its sensor",
            _until(40, _STEADY),
            40,
            recipients=_FAMILY,
            faults=[Fault("config_loses_sensor", 9 * MINUTE, HOUR), Fault("stop", 10 * MINUTE, 11 * MINUTE)],
        ),
        _night(
            "450 is typed for 45, and undone",
            [*_until(31, _drop(39)), typed(95 * MINUTE + 30, 450)],
            130,
            acts=[Act(103 * MINUTE, "undo")],
        ),
        _night(
            "45 and lost, then 110 and 66", [*_until(31, _drop(45)), typed(55 * MINUTE, 110), typed(80 * MINUTE, 66)]
        ),
        _night(
            "a push server answers after 11 seconds",
            _until(50, _drop(300)),
            50,
            faults=[Fault("output_is_slow", 0, HOUR, "bedside")],
        ),
        _night(
            "a push server never answers",
            _until(50, _drop(300)),
            50,
            faults=[Fault("output_hangs", 0, HOUR, "bedside")],
        ),
        _night("a feed freezes twice", _until(370, trace((120, 110), (150, 150), (200, 130))), 370),
        _night("the disk stalls", _until(40, _drop(45)), 40, faults=[Fault("slow_disk", 20 * MINUTE, HOUR, 7)]),
        _night(
            "the night's levels begin on a slow disk",
            _until(60, trace((0, 78))),
            60,
            night_levels=NightLevels(32 * MINUTE, 8 * HOUR, low=85),
            faults=[Fault("slow_disk", 20 * MINUTE, HOUR, 5)],
        ),
        _night("the wording raises", _until(45, _drop(62)), 45, faults=[Fault("wording_error", 1790, 1850)]),
        _night(
            "a laptop sleeps on a snoozed 60",
            _until(31, trace((10, 120), (30, 60))),
            530,
            acts=[Act(31 * MINUTE, "snooze", 60)],
            faults=[Fault("sleep", 31 * MINUTE + 1, 511 * MINUTE)],
        ),
        _night(
            "a low is found three hours later",
            _until(31, _drop(45)),
            230,
            faults=[Fault("stop", 20 * MINUTE, 210 * MINUTE)],
        ),
        _night("80 g are eaten in a low", _until(70, _drop(50)), 70, acts=[Act(32 * MINUTE, "eat", 80)]),
        _night(
            "an answer from afar comes late, and again",
            _until(110, trace((29, 120), (30, 62), (65, 62), (66, 130))),
            110,
            recipients=(Recipient("bedside"), Recipient("parent")),
            answers="from_afar",
            faults=[Fault("answers_are_cut_off", 31 * MINUTE, 36 * MINUTE), Fault("kill", 46 * MINUTE, 47 * MINUTE)],
        ),
        _night(
            "a shift ends in a low",
            _until(80, _drop(62)),
            80,
            recipients=(
                Recipient("bedside"),
                Recipient("early", duty=(0, 20 * MINUTE)),
                Recipient("late", duty=(45 * MINUTE, HOUR * 9)),
            ),
        ),
        _night(
            "the button is loose",
            _until(70, _drop(62)),
            70,
            faults=[Fault("button_sticks", 1850, 2 * HOUR, "loose"), Fault("kill", 2820, 2830)],
        ),
        _night(
            "few messages are left",
            _until(170, trace((29, 120), (30, 48), (150, 48), (151, 130))),
            170,
            recipients=tuple(map(Recipient, ("bedside", "parent", "partner"))),
            messages_left=60,
            faults=[Fault("output_hangs", 0, 3 * HOUR, "partner")],
        ),
    )
}
