"""Looking back over what has been stored. docs/reference/looking-back.md describes each part.

All of this is slow, or large, or both. So the service imports none of it, and runs `worker.py` as another process.

    a night or a day     `timeline.py`, from `facts.py` (the alarms' record) and `unwatched.py`
    the clinic report    `report/`, from `hba1c/summary.py` and `episodes.py`
    other settings       `soundings.py` plays the engine and the alarms; `settings_trial.py` counts the outcome
    your data            `stored.py`, `backup.py` and `restore.py`; `kept_settings.py` says which settings travel
"""

MOST_REPORT_DAYS = 365
