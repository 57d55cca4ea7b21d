"""Which readings are the newest, and whether their sensor has fallen silent."""

from bisect import bisect_right
from functools import cache
from itertools import accumulate

from tests.nights.arrivals import SAME_MOMENT, SECONDS
from tests.nights.plan import DISK_FAULTS, HOUR, MINUTE


class Readings:
    """Those of one sensor, or of all, in the order of their arrival."""

    def __init__(self, evidence, arrivals):
        self.all, self._evidence = arrivals, evidence
        self._times = [it.time for it in arrivals]
        self._by_measured = cache(lambda count: sorted(arrivals[:count], key=lambda it: -it.measured))
        self._last_dated = [None, *accumulate(arrivals, lambda a, b: max(b, a, key=lambda it: it.dated_by))]
        self.is_silent, self.may_be_silent = cache(self._is_silent), cache(self._may_be_silent)
        self._limit = evidence.plan.no_data_after
        is_slow = any(evidence.intervals[it.sensor] >= 15 * MINUTE for it in arrivals)
        self._after_boot = (17 if is_slow else 7) * MINUTE

    def until(self, time):
        """Newest first."""
        return self._by_measured(bisect_right(self._times, time))

    def between(self, start, end):
        return self.all[bisect_right(self._times, start) : bisect_right(self._times, end)]

    def back_from(self, it, time):
        """It, and the readings before it. Of two for one moment, the lower."""
        known = self.until(time)
        for index in range(known.index(it), len(known)):
            one, near = known[index], known[max(index - 1, 0) : index + 2]
            is_overruled = any(x.value < one.value and abs(x.measured - one.measured) <= SAME_MOMENT for x in near)
            if one is it or not is_overruled:
                yield one

    def newest(self, time):
        """The values of the last moment, lowest first."""
        known = self.until(time)[:4]
        return sorted((it for it in known if not known[0].may_be_later(it)), key=lambda it: it.value)

    def may_be_newest(self, time):
        known, found = self.until(time), []
        sure = next((it for it in known if not it.is_in_doubt and self._evidence.is_known(it, time)), None)
        for it in known:
            if sure is None or not sure.is_surely_later(it):
                found.append(it)
            elif it.measured < sure.measured - 2 * HOUR:
                break
        return found

    def _is_silent(self, time):
        evidence, since = self._evidence, time - self._limit - SECONDS
        # With its memory lost, the service counts from its start; and with its clock unsure, for a shorter time.
        has_restarted = any(since - MINUTE < it.start <= time for it in evidence.record.runs)
        if since < 0 or (has_restarted and self._may_have_lost_newest(time)):
            return False
        if evidence.unsure_boots(time - self._after_boot, time):
            return False
        if not (before := self.until(since)):
            return not self.until(time)
        if self._last_dated[bisect_right(self._times, time)].dated_by < time - HOUR - SECONDS:
            return True
        newest = before[0]
        return not any(
            it.is_in_doubt
            or (it.measured > newest.measured if it.sensor == newest.sensor else it.latest > newest.earliest)
            for it in self.between(since, time)
        )

    def _may_have_lost_newest(self, time):
        """Or the time of its arrival."""
        known = self.until(time)
        return not known or self._evidence.may_ever_forget(known[0].time, time)

    def _may_be_silent(self, time):
        evidence = self._evidence
        if (run := evidence.run_at(time)) and not run.reads_a_sensor:
            return True
        since = max([time - self._limit + SECONDS, *(it - SECONDS for it in evidence.unsure_boots(-HOUR, time))])
        if not self.until(time):
            return since >= 0 or bool(evidence.plan.during(DISK_FAULTS, 0, time))
        count = bisect_right(self._times, since)
        rivals = [*self._by_measured(count)[:3], self._last_dated[count]] if count else []
        return not any(
            evidence.is_known(it, time)
            and not it.is_in_doubt
            and not (it.is_stamp_wrong and evidence.may_have_forgotten(it.time, time))  # its offset is lost too
            and it.earliest > time - HOUR
            and (it.earliest > since or not self._is_caught_up_with(it))
            and all(it.is_surely_later(other) for other in rivals)
            for it in reversed(self.between(since, time))
        )

    def _is_caught_up_with(self, it):
        """The source had it while the service was down, so the silence may be counted from then."""
        return any(0 <= it.time - run.start <= MINUTE for run in self._evidence.record.runs)
