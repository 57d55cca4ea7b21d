"""HbA1c today and two to three months ahead. docs/research/hba1c.md describes the methods."""

from glucast.hba1c.estimator import Estimator, check_bundle, estimate_hba1c
from glucast.hba1c.records import DAYS_BACK, Records, TimedValues
from glucast.hba1c.result import Hba1cResult

__all__ = ["DAYS_BACK", "Estimator", "Hba1cResult", "Records", "TimedValues", "check_bundle", "estimate_hba1c"]
