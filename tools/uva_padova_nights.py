"""Simulate one UVa/Padova patient with simglucose: three logged days, then too much insulin at 01:00.

    python uva_padova_nights.py PATIENT

Prints, as JSON, `[minute, kind, value]` events for the `days`, and for each night that may follow them: `nights` with
no food, and `rescues` with 15 g at the first low reading and nothing more.
simulate_nights.py runs this in simglucose's own environment.
"""

import json
import random
import sys
import zlib
from types import SimpleNamespace
from typing import Any

import pandas as pd
from simglucose.controller.basal_bolus_ctrller import CONTROL_QUEST
from simglucose.patient.t1dpatient import PATIENT_PARA_FILE, Action, T1DPatient
from simglucose.sensor.cgm import CGMSensor

_DOSE_MINUTE = 3 * 1440 + 60
_NIGHT_MINUTES = 6 * 60
_OVERDOSES = (1.0, 1.2, 1.4, 1.6, 1.8)  # times glucose over the correction factor
_MEALS = ((7, 40), (12, 60), (18, 60))  # hour, and grams for 70 kg
_SENSOR = "GuardianRT"  # the one that reports every five minutes
_CORRECT_ABOVE, _TARGET = 150, 140  # mg/dL, as in simglucose's basal-bolus controller
_RESCUE_GRAMS, _LOW = 15, 70

Events = list[tuple[int, str, float]]


def simulate(name: str) -> dict[str, Any]:
    table, quest = pd.read_csv(PATIENT_PARA_FILE), pd.read_csv(CONTROL_QUEST)
    row, therapy = table[table.Name == name].squeeze(), quest[quest.Name == name].squeeze()
    body, basal = SimpleNamespace(**row), row.u2ss * row.BW / 6000  # U/min
    chance = random.Random(zlib.crc32(name.encode()))
    meals = {
        day * 1440 + hour * 60 + 5 * chance.randint(-6, 12): round(
            grams * chance.uniform(0.7, 1.3) * (row.BW / 70) ** 0.5
        )
        for day in range(3)
        for hour, grams in _MEALS
    }
    patient = T1DPatient(body, init_state=row.filter(like="x0_").to_numpy(float))
    sensor = CGMSensor.withName(_SENSOR, seed=chance.getrandbits(31))
    days: Events = []
    for minute in range(0, _DOSE_MINUTE, 5):
        glucose, grams, units = round(sensor.measure(patient)), meals.get(minute, 0), 0.0
        days.append((minute, "cgm", glucose))
        if minute % 720 == 0:
            days.append((minute, "basal_rate", round(60 * basal, 3)))
        if grams:
            units = round(grams / therapy.CR + (glucose > _CORRECT_ABOVE) * (glucose - _TARGET) / therapy.CF, 2)
            days += [(minute, "carbs", grams), (minute, "bolus", units)]
        _live_five_minutes(patient, basal, grams, units)

    def night(overdose: float, rescue: float) -> Events:
        # The sensor goes on from night to night, so each has noise of its own.
        sleeper = T1DPatient(body, init_state=patient.state.copy())
        events: Events = []
        for minute in range(_DOSE_MINUTE, _DOSE_MINUTE + _NIGHT_MINUTES, 5):
            glucose, grams, units = round(sensor.measure(sleeper)), 0.0, 0.0
            events.append((minute, "cgm", glucose))
            if minute == _DOSE_MINUTE:
                units = round(overdose * glucose / therapy.CF, 2)
                events.append((minute, "bolus", units))
            elif rescue and glucose < _LOW:
                grams, rescue = rescue, 0
                events.append((minute, "carbs", grams))
            _live_five_minutes(sleeper, basal, grams, units)
        return events

    nights = [night(overdose, 0) for overdose in _OVERDOSES]
    return {"days": days, "nights": nights, "rescues": [night(overdose, _RESCUE_GRAMS) for overdose in _OVERDOSES]}


def _live_five_minutes(patient: T1DPatient, basal: float, grams: float, units: float) -> None:
    # The solver's own guess at a first step is tiny, and it guesses afresh every minute.
    patient._odesolver.set_integrator("dopri5", first_step=1.0, rtol=1e-4)
    patient.step(Action(CHO=grams, insulin=basal + units))
    for _ in range(4):
        patient.step(Action(CHO=0, insulin=basal))


if __name__ == "__main__":
    print(json.dumps(simulate(sys.argv[1])))
