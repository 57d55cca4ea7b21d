"""Deciding: what is in force, and who is to be told. Nothing here reads a clock or does I/O.

There is one record (`record.py`): a tuple of facts, oldest first, none of which is ever edited. All else is worked out
from the record, the rules and the time, so Undo, a restart and a power cut are only more facts.

    decide(record, rules, now)  ->  the record with what has changed, the alarm in force, and whose turn it is

It asks four questions, each in a file of its own.

1. `values.py`: which values are each source's newest, and is that source still reporting?
2. `evidence.py`: what do they call for? Each sensor and meter is judged alone, and a low stands until good news:

       a low from            is ended by a later clear value from
       a reporting sensor    itself
       a silent sensor       any meter; and any sensor, from when it missed its next reading
       a meter               any meter; and any sensor, once the low has been answered or is 30 minutes old

3. `episodes.py`: is this the same trouble as before, and has someone silenced it? Lows, highs and missing data each
   pass through these phases. Noise moves between ACTIVE and EASING, which changes no schedule and ends no silence.

       QUIET --> ACTIVE <--> EASING --> RECOVERED --> QUIET

4. `turns.py`: who is to be told now? Each recipient has a wait, and then a repeat schedule.

`decision.py` joins the four, `answers.py` takes a snooze or "Got it", and `news.py` says who hears of that, and of the
end. Every limit is in `levels.py`.
`forgetting.py` drops the facts that can no longer matter, so deciding costs the same after a year.

Times are seconds on a steady clock, which never steps, counts sleep and runs on across restarts (`saved.py`). A power
cut of unknown length starts a new *era*: what came before it has no known age, and is later than nothing after it.
Glucose is mg/dL. docs/reference/service.md states the promise that all this keeps.
"""
