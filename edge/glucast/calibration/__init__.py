"""Correcting the sensor from the person's fingersticks. The method is described in docs/research/calibration.md."""

from glucast.calibration.calibrator import Calibrator, SensorCorrection

__all__ = ["Calibrator", "SensorCorrection"]
