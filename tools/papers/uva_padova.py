"""Simulate UVa/Padova patients with simglucose, and print each one's `[minute, kind, value]` events as JSON.

    python uva_padova.py DAYS MEALS PATIENT...

MEALS is a JSON list of [hour, grams]. isfahani.py runs this in simglucose's own environment.
"""

import json
import sys
import zlib
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from simglucose.actuator.pump import InsulinPump
from simglucose.controller.basal_bolus_ctrller import BBController
from simglucose.patient.t1dpatient import PATIENT_PARA_FILE, Action, T1DPatient
from simglucose.sensor.cgm import CGMSensor

_SENSOR = "GuardianRT"  # the one that reports every five minutes
_STEP_MINUTES = 5
_LO, _MOST_AT_LO = 39, 0.1  # mg/dL, and a share of the readings
_BOLUS_SHARES = (1.0, 0.75, 0.5, 0.25)


class _Midpoint:
    """Stands in for simglucose's adaptive solver, which starts afresh each minute and takes many times as long."""

    def __init__(self, state: np.ndarray) -> None:
        self.t, self.y = 0, state

    def set_f_params(self, *inputs: Any) -> None:
        self._inputs = inputs

    def successful(self) -> bool:
        return bool(np.isfinite(self.y).all())

    def integrate(self, until: int) -> None:
        minutes = until - self.t
        halfway = self.y + minutes / 2 * T1DPatient.model(self.t, self.y.tolist(), *self._inputs)
        self.t, self.y = until, self.y + minutes * T1DPatient.model(self.t, halfway.tolist(), *self._inputs)


def simulate_well_dosed(name: str, days: int, meals: list[tuple[float, float]]) -> list[tuple[float, str, float]]:
    """simglucose's boluses hold some children at LO for days, where nothing is forecast. Theirs are cut."""
    for share in _BOLUS_SHARES:
        events = simulate(name, days, meals, share)
        if np.mean([value <= _LO for _, kind, value in events if kind == "cgm"]) <= _MOST_AT_LO:
            break
    return events


def simulate(name: str, days: int, meals: list[tuple[float, float]], share: float) -> list[tuple[float, str, float]]:
    """As in simglucose's own loop, a reading is the mean of five minutes, and a bolus follows its meal by one step."""
    patient, sensor = _patient(name), CGMSensor.withName(_SENSOR, seed=zlib.crc32(name.encode()))
    pump, therapy = InsulinPump.withName("Insulet"), BBController()
    grams_at = {round(60 * hour): grams for hour, grams in meals}

    def dose(glucose: float, grams: float) -> Any:
        about = {"patient_name": name, "meal": grams / _STEP_MINUTES, "sample_time": _STEP_MINUTES}
        return therapy.policy(SimpleNamespace(CGM=glucose), 0, False, **about)  # U/min

    events: list[tuple[float, str, float]] = [(minute, "carbs", grams) for minute, grams in grams_at.items()]
    sensor.measure(patient)  # simglucose's loop spends one draw of the noise on starting
    glucose = sensor.measure(patient)
    basal = pump.basal(dose(glucose, 0).basal)
    for start in range(0, days * 24 * 60, _STEP_MINUTES):
        events.append((start, "cgm", round(glucose)))
        eaten = grams_at.get(start - _STEP_MINUTES, 0)
        if (bolus := share * dose(glucose, eaten).bolus if eaten else 0) > 0:
            events.append((start, "bolus", round(bolus * _STEP_MINUTES, 2)))
        insulin, glucose = float(basal + pump.bolus(bolus)), 0.0
        for minute in range(start, start + _STEP_MINUTES):
            patient.step(Action(CHO=grams_at.get(minute, 0), insulin=insulin))
            glucose += sensor.measure(patient) / _STEP_MINUTES
    return events


def _patient(name: str) -> T1DPatient:
    """`T1DPatient.withName` keeps the parameters in a pandas row, and spends most of its time looking them up."""
    table = pd.read_csv(PATIENT_PARA_FILE)
    row = table[table.Name == name].squeeze()
    state = row.filter(like="x0_").to_numpy(float)
    patient = T1DPatient(SimpleNamespace(**row.to_dict()), init_state=state)
    patient._odesolver = _Midpoint(state)
    return patient


if __name__ == "__main__":
    days, meals = int(sys.argv[1]), json.loads(sys.argv[2])
    print(json.dumps({name: simulate_well_dosed(name, days, meals) for name in sys.argv[3:]}))
