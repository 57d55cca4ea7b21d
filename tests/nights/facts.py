"""A night moment by moment: what stands, what is silenced, when an episode is over, and whose turn it is.

As in `evidence`, each has two answers: what is surely so, and what may be.
"""

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple

from tests.nights.evidence import HIGH, SLACK, TICK, WELL_CLEAR, Evidence
from tests.nights.plan import ALARMS, HOUR, MINUTE
from tests.nights.record import DELIVERED, UNANSWERED

WITHIN = MINUTE
LOWS = ("urgent_low", "low", "low_soon")  # worst first
TROUBLES = ("low", "no_data", "high")  # what an episode is of
REPEAT = {"urgent_low": 5 * MINUTE, "low": 10 * MINUTE, "low_soon": 15 * MINUTE, "no_data": 20 * MINUTE, "high": HOUR}
LONGEST_SNOOZE = {"urgent_low": 30, "low": 60, "low_soon": 60, "no_data": 180, "high": 180}  # minutes
GOT_IT = {"urgent_low": 15, "low": 30, "low_soon": 120, "no_data": 480, "high": 480}
OUTPUT_TIMEOUT = 30
_EPISODE_GAP, _WELL_CLEAR_AFTER = 15 * MINUTE, 9 * MINUTE


def trouble(alarm):
    return "low" if alarm in LOWS else alarm


def covers(alarm, other):
    return alarm == other or (alarm in LOWS and other in LOWS[LOWS.index(alarm) :])


def worst_low(alarms):
    return next((it for it in LOWS if it in alarms), None)


class Silence(NamedTuple):
    alarm: str  # it covers the milder lows too
    start: float
    end: float
    is_snooze: bool


class Moment(NamedTuple):
    time: float
    must: dict
    may: dict
    is_watching: bool
    silenced: frozenset
    may_be_silenced: frozenset
    is_over: frozenset  # of troubles
    may_be_over: frozenset


class Facts:
    def __init__(self, record):
        self.record, self.plan, self.evidence = record, record.plan, Evidence(record)
        self.recipients = self.plan.recipients  # as in the shift that is being judged
        self.answers = [it for it in record.answers if it.is_accepted]
        self.soundings = [it for it in record.pushes if it.alert in ALARMS]
        events = [*record.pushes, *record.answers, *record.screens, *record.undone, *self.evidence.arrivals]
        times = {*range(0, int(self.plan.seconds), TICK), *(it.time for it in events), *record.resumes}
        times |= {time for it in (*record.runs, *self.plan.faults) for time in (it.start, it.end)}
        self.times = sorted(it for it in times if 0 <= it <= self.plan.seconds)
        self.silences, self.possible_silences = [], []
        self.moments = []
        self._last_sure, self._last_possible = (dict.fromkeys(TROUBLES, -math.inf) for _ in range(2))
        self._last_low = None  # the latest time at which the last low of this episode can have been measured
        self._has_sensors_low = False  # in this episode
        self._said = {(it.time, trouble(it.alert)) for it in self.soundings}
        self._said |= {(it.time, trouble(it.state["alert"]["name"])) for it in record.screens if it.state["alert"]}
        self._said |= {(it.time, trouble(it.shown)) for it in record.answers}
        for time in self.times:
            self.moments.append(self._next_moment(time))

    def tries(self, recipient):
        return [it for it in self.soundings if it.recipient == recipient.name]

    def in_each_shift(self):
        for start, end, recipients in self.plan.shifts():
            self.recipients = recipients
            yield from ((start, end, it) for it in self.recipients)

    def span(self, start, end):
        """The moments from `start` to `end`, with the one that holds at `start`."""
        return self.moments[max(bisect_right(self.times, start) - 1, 0) : bisect_right(self.times, end)]

    def just_before(self, time):
        """What the service may still be acting on."""
        return self.span(time - SLACK, time)

    def may_stand(self, time):
        return {alarm for it in self.just_before(time) for alarm in it.may}

    def may_have_ended(self, alarm, start, end):
        moments = self.moments[bisect_left(self.times, start) : bisect_right(self.times, end)]
        return any(trouble(alarm) in it.may_be_over for it in moments)

    def _next_moment(self, time):
        must, may = self.evidence.at(time, self._is_answered, self._may_be_answered)
        for name in TROUBLES:
            if name in must or (time, name) in self._said:
                self._last_sure[name] = time
            # A service that is down cannot see an episode end.
            was_going_on = self.moments and name not in self.moments[-1].is_over
            if name in map(trouble, may) or (was_going_on and not self.evidence.run_at(time)):
                self._last_possible[name] = time
        if "low" in must:
            self._last_low = max(it.earliest for it in must["low"])
            self._has_sensors_low |= not all(it.is_fingerstick for it in must["low"])
        elif "low" in may and self._last_low is None:
            self._last_low = min(it.earliest for it in may["low"])
        has_been_away = {it for it in TROUBLES if time - self._last_sure[it] >= _EPISODE_GAP - SLACK}
        may_be_over = has_been_away | {it for it in TROUBLES if it not in must and self._has_good_news(it, time)}
        if "no_data" in may_be_over:
            has_been_away.add("no_data")
        is_over = {it for it in TROUBLES if time - self._last_possible[it] > _EPISODE_GAP + 2 * SLACK}
        if time - self._last_possible["no_data"] > SLACK and self._newest_age(time, "earliest") < 38 * MINUTE:
            is_over.add("no_data")
        if "low" in may_be_over and not self._has_sensors_low and self._is_last_test_clear(time):
            has_been_away.add("low")  # the low may have been a slip
        self._has_sensors_low &= "low" not in may_be_over
        if "low" in is_over:
            self._last_low = None
        self._end_silences(time, is_over, may_be_over, has_been_away)
        for answer in self.answers:
            if answer.time == time:
                self._silence(answer, must, {*may, *self.may_stand(time)})
        return Moment(
            time,
            must,
            may,
            self.evidence.is_watching(time),
            _covered(self.silences, time),
            _covered(self.possible_silences, time),
            frozenset(is_over),
            frozenset(may_be_over),
        )

    def _is_last_test_clear(self, time):
        tests = [it for it in self.evidence.tests if it.time <= time < it.withdrawn]
        return bool(tests) and max(tests, key=lambda it: it.measured).value >= self.evidence.levels(tests[-1].time)[1]

    def _newest_age(self, time, bound):
        return time - max((getattr(it, bound) for it in self.evidence.readings.until(time)[:4]), default=-math.inf)

    def _has_good_news(self, name, time):
        """Whether an episode may end before its alarm has been away for 15 minutes."""
        evidence = self.evidence
        if name == "no_data":  # but not for a feed that hovers about an hour late
            is_new = any(self._last_sure[name] <= it.time for it in evidence.readings.between(time - HOUR, time))
            return is_new and self._newest_age(time, "dated_by") < 41 * MINUTE
        newest = [it for own in evidence.sensors.values() for it in own.until(time)[:1]]
        if name == "high":
            return any(evidence.calibrated(it, time)[0] <= HIGH - 3 * WELL_CLEAR for it in newest)
        was_by_meter = any(it.is_fingerstick for last in self.just_before(time) for it in last.may.get("low", ()))
        if was_by_meter and not self._has_sensors_low:  # a meter has no noise to wait out
            return True
        newest += [it for it in evidence.tests if it.time <= time]
        low = min(evidence.levels(time)[1], evidence.levels(time - SLACK)[1])
        return self._last_low is not None and any(
            it.value >= low + WELL_CLEAR and it.dated_by - self._last_low >= _WELL_CLEAR_AFTER for it in newest
        )

    def _end_silences(self, time, is_over, may_be_over, has_been_away):
        ends_all = time in self.record.resumes or any(
            it.is_clock_unsure and it.start == time for it in self.record.runs
        )
        for index, it in enumerate(self.silences):
            if it.end > time:
                has_ended = trouble(it.alarm) in (has_been_away if it.is_snooze else may_be_over)
                # It may have been given for a typed low that is now undone.
                has_ended |= any(undo.time == time for undo in self.record.undone)
                if ends_all or has_ended or self.evidence.may_have_forgotten(it.start, time):
                    self.silences[index] = it._replace(end=time)
        for index, it in enumerate(self.possible_silences):
            # A failing disk may keep a silence and lose its end.
            is_kept = time in self.record.resumes and self.evidence.may_ever_forget(time, it.end)
            if it.end > time and ((ends_all and not is_kept) or trouble(it.alarm) in is_over):
                self.possible_silences[index] = it._replace(end=time)

    def _silence(self, answer, must, may):
        """An answer is to what the person saw. With the sensor lost, the low and the silence may be answered as one."""
        time, is_snooze = answer.time, answer.minutes is not None

        def lasting(alarm, limits):
            minutes = min(answer.minutes, LONGEST_SNOOZE[limits]) if is_snooze else GOT_IT[limits]
            return Silence(alarm, time, time + minutes * MINUTE, is_snooze)

        seen, low = answer.alert, worst_low(may)
        if seen == "no_data":
            possible = [lasting(seen, worst_low(must) or seen)]
            possible += [lasting(it, it) for it in LOWS if it in may]
            sure = lasting(seen, low or seen)
        else:
            possible = [lasting(seen, seen)]
            possible += [lasting("no_data", seen)] if seen in LOWS and "no_data" in may else []
            sure = lasting(answer.shown if covers(seen, answer.shown) else seen, seen)
        for index, it in enumerate(self.silences):  # a new answer takes the place of an old one
            if it.end > time and any(trouble(it.alarm) == trouble(new.alarm) for new in possible):
                self.silences[index] = it._replace(end=time)
        self.possible_silences += possible
        if trouble(answer.shown) == trouble(seen):
            self.silences.append(sure._replace(end=sure.end - 2))

    def _is_answered(self, alarm, start, end):
        answers = (it for it in self.answers if start < it.time < end and covers(it.alert, alarm))
        return any(covers(it.shown, alarm) and not self.evidence.may_have_forgotten(it.time, end) for it in answers)

    def _may_be_answered(self, alarm, start, end):
        is_now = any(it.time == end for it in self.answers)
        return is_now or any(
            covers(it.alarm, alarm) and start <= it.end and it.start <= end for it in self.possible_silences
        )

    def turns(self, recipient):
        """For each moment, the alarms that must stand unsilenced, and for which this recipient's turn has come."""
        since, waited, last = {}, {}, None  # by alarm: when its wait surely began, and how much of it has run
        answers = {it.time for it in self.answers}
        for now in self.moments:
            is_unsure_boot = last and self.evidence.unsure_boots(last.time, now.time)
            for alarm in list(since):
                waited[alarm] += now.time - last.time
                if is_unsure_boot:  # nobody can tell how long it is since the service last had something to save
                    saves = (it.time for it in self.soundings if it.time < now.time - SLACK and it.outcome == DELIVERED)
                    waited[alarm] -= now.time - max([since[alarm], *saves])
                is_answered = now.time in answers and alarm != "urgent_low"
                is_lost = self.evidence.may_have_forgotten(since[alarm], now.time)
                if is_answered or is_lost or trouble(alarm) in now.may_be_over:
                    del since[alarm]
            sounding = [it for it in now.must if it in recipient.takes and it not in now.may_be_silenced]
            for alarm in sounding if now.is_watching else ():
                if alarm not in since:
                    since[alarm], waited[alarm] = now.time, 0.0
            last = now
            if not (recipient.delay and now.is_watching):
                yield now, dict.fromkeys(sounding if now.is_watching else (), -math.inf), {}
                continue
            has_waited = {it for it in since if waited[it] >= recipient.delay + SLACK}
            has_waited |= {"urgent_low"} & since.keys() if "low" in has_waited else set()
            due = [it for it in sounding if it in has_waited or self._is_skipped(recipient, it, since[it], now)]
            yield now, {it: since[it] for it in due}, {it: since[it] for it in has_waited}

    def _ahead(self, recipient, alarm, standing=()):
        earlier = (it for it in self.recipients if it.delay < recipient.delay)
        return [it.name for it in earlier if self.takes(it, alarm, standing)]

    def _is_skipped(self, recipient, alarm, since, now):
        time, ahead = now.time, self._ahead(recipient, worst_low(now.may) if alarm in LOWS else alarm, now.may)
        since = max(since, self.evidence.run_at(time).start)
        for name in ahead:
            tries = [it for it in self.record.pushes if it.recipient == name and since <= it.time <= time]
            failed = _failing_since([it for it in tries if it.outcome == DELIVERED or it.alert in ALARMS])
            if not failed or time - failed.time < MINUTE + OUTPUT_TIMEOUT * (failed.outcome == UNANSWERED):
                return False
        return bool(ahead)

    def may_be_their_turn(self, recipient, push):
        """A wait begins with a sounding of a level that they take, which whoever has no delay was told of."""
        if self._has_it_from_their_duty(recipient, push):
            return True
        for began, alarm in self._possible_waits(recipient, push):
            if push.time - began >= recipient.delay - 2:
                return True
            ahead = self._ahead(recipient, alarm)
            if ahead and any(
                all(self._may_have_failed(name, it.time) for name in ahead) for it in self.span(began, push.time)
            ):
                return True
        return False

    def _has_it_from_their_duty(self, recipient, push):
        """Whoever was told while on duty keeps that alarm until someone answers."""
        end = recipient.duty[1] if recipient.duty else math.inf
        told = [it.time for it in self.tries(recipient) if it.time < end and trouble(it.alert) == trouble(push.alert)]
        return (
            push.time >= end
            and told
            and not any(told[-1] < it.time < push.time and covers(it.alert, push.alert) for it in self.answers)
            and not any(trouble(push.alert) in it.is_over for it in self.span(told[-1], push.time))
        )

    def _may_have_failed(self, name, time):
        failed = _failing_since([it for it in self.record.pushes if it.recipient == name and it.time < time])
        return failed and time - failed.time >= MINUTE - 2

    def _possible_waits(self, recipient, push):
        at_once = [it for it in self.recipients if not it.delay]
        may_be_urgent = push.alert == "urgent_low" or (push.priority == 5 and "urgent_low" in self.may_stand(push.time))
        for alarm in ALARMS:
            moments = self.span(0, push.time)
            began = max((it.time for it in moments if trouble(alarm) in it.is_over), default=0)
            if not (alarm == "urgent_low" and may_be_urgent):
                stops = (it for it in self.answers if it.time < push.time and covers(it.alert, alarm))
                stops = (it for it in stops if trouble(it.shown) == trouble(alarm))
                began = max(
                    [began, *(it.time for it in stops if not self.evidence.may_ever_forget(it.time, push.time))]
                )
            witnesses = {it.name for it in at_once if alarm in it.takes}
            told = [it.time for it in self.soundings if it.recipient in witnesses and self._may_be_of(it, alarm)]
            for now in self.span(began, push.time):
                may_sound = now.time >= began and alarm in now.may and alarm not in now.silenced
                # One who is being told of something else hears of it when that has timed out.
                is_witnessed = not witnesses or bisect_left(told, now.time) < bisect_right(
                    told, now.time + OUTPUT_TIMEOUT + 2
                )
                if may_sound and is_witnessed and self.takes(recipient, alarm, now.may):
                    yield now.time, alarm
                    break

    def _may_be_of(self, push, alarm):
        if covers(push.alert, alarm):
            return True
        return {trouble(push.alert), trouble(alarm)} == {"low", "no_data"} and "no_data" in self.may_stand(push.time)

    @staticmethod
    def takes(recipient, alarm, standing):
        """With the sensor lost, one sounding tells of both the low and the silence."""
        if alarm == "no_data":
            return alarm in recipient.takes or any(it in recipient.takes and it in standing for it in LOWS)
        return alarm in recipient.takes or (alarm in LOWS and "no_data" in standing and "no_data" in recipient.takes)


def _covered(silences, time):
    return frozenset(
        alarm for it in silences if it.start <= time < it.end for alarm in ALARMS if covers(it.alarm, alarm)
    )


def _failing_since(tries):
    """The first of the failures that they end with."""
    first = None
    for it in tries:
        first = None if it.outcome == DELIVERED else first or it
    return first
