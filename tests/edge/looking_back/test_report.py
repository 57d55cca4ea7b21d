import json
import re

import pytest

from glucast.clock import DAY, HOUR
from glucast_bridge.events import Event, Kind
from tests.edge.looking_back.pasts import as_file, rough, run, store_events
from tests.people import START, readings
from tools.compare_with_iglu import by_iglu

DOSES = [
    Event(START + day * DAY + hour * HOUR, kind, value)
    for day in range(14)
    for hour, kind, value in ((8, Kind.BOLUS, 4), (8, Kind.CARBS, 50), (19, Kind.BOLUS, 6.5), (22, Kind.BASAL_DOSE, 18))
]


def figures(tmp_path, events, *options):
    return json.loads(run("report", as_file(tmp_path / "in.csv", events), "--json", *options).stdout)


def page_text(tmp_path, *words):
    run("report", *words, "-o", tmp_path / "out.html")
    return re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", (tmp_path / "out.html").read_text())


@pytest.mark.parametrize(("minutes", "days", "offset"), [(5, 14, 0), (5, 14, 137), (15, 14, 420), (1, 4, 0)])
def test_the_figures_and_the_episodes_are_those_of_iglu(tmp_path, minutes, days, offset):
    events = rough(days, minutes, seed=offset, start=START + offset)
    ours, (theirs, episodes) = figures(tmp_path, events), by_iglu(events)
    assert ours["episodes"] == episodes and min(episodes.values()) > 0
    assert {name: (ours | ours["ranges"])[name] for name in theirs} == pytest.approx(theirs, abs=0.06)


@pytest.mark.parametrize(
    ("values", "lows"),
    [
        ([69] * 2, 0),
        ([69] * 3, 1),
        ([70] * 9, 0),
        ([69] * 3 + [70] * 2 + [69] * 3, 1),
        ([69] * 3 + [70] * 3 + [69] * 3, 2),
    ],
)
def test_a_low_lasts_fifteen_minutes_and_ends_after_fifteen(tmp_path, values, lows):
    assert figures(tmp_path, readings([100] * 20 + values + [100] * 20))["episodes"]["low"] == lows


def test_the_store_gives_what_its_export_does_and_what_the_page_shows(tmp_path):
    events = [*rough(20, start=START - 6 * DAY), *DOSES, Event(START - 30 * DAY, Kind.HBA1C, 7.4)]
    store_events(tmp_path, events)
    (config := tmp_path / "config.toml").write_text('timezone = "Asia/Tokyo"\n')
    run("export", "--config", config, "-o", tmp_path / "events.csv")
    report = json.loads(run("report", "--config", config, "--json").stdout)
    assert report == json.loads(run("report", tmp_path / "events.csv", "--json").stdout)
    assert report.items() >= json.loads(run("hba1c", tmp_path / "events.csv", "--json").stdout)["summary"].items()
    assert report["labs"] == [{"time": "2024-02-03T09:00:00+09:00", "percent": 7.4}]
    assert "days before this report was made" in page_text(tmp_path, "--config", config)


def test_doses_are_means_over_the_whole_days_that_have_any(tmp_path):
    logged = [it for it in DOSES if not 3 * DAY < it.time - START < 5 * DAY]
    a_day = figures(tmp_path, [*rough(13.5, gaps=False), *logged])["a_day"]
    assert a_day == {
        name: {"mean": it, "days": 11} for name, it in (("bolus", 10.5), ("long_acting", 18), ("carbs", 50))
    }


@pytest.mark.parametrize(("days", "options"), [(9, ()), (14, ("--days", 7)), (0.01, ())])
def test_too_little_data_is_said_and_meets_no_goal(tmp_path, days, options):
    path = as_file(tmp_path / "in.csv", readings([110 + it % 3 for it in range(int(days * 288))]))
    text = page_text(tmp_path, path, *options)
    assert "Too little data" in text and "✓" not in text
    assert not re.search(r"\bnan\b", (tmp_path / "out.html").read_text())


def test_either_unit_and_the_goals(tmp_path):
    path = as_file(tmp_path / "in.csv", readings([108, 109, 107, 60] * 72 * 14))
    text = " ".join(page_text(tmp_path, path, "--unit", "mmol/L").split())
    assert "Too little" not in text and "Mean 5.3 mmol/L" in text
    assert "3.9 to 10.0 75.0 % goal over 70 % ✓ met" in text and "Under 3.9 25.0 % goal under 4 % ✗ missed" in text


def test_bad_input_is_refused_and_overwrites_nothing(tmp_path):
    path = as_file(tmp_path / "in.csv", DOSES)
    assert "no CGM readings" in run("report", path, status=1).output
    assert "also an input" in run("report", path, "-o", path, status=1).output
    run("report", path, "--days", 0, status=2)
    (config := tmp_path / "config.toml").touch()
    assert "no store yet" in run("report", "--config", config, status=1).output
    store_events(tmp_path, DOSES)
    assert "nothing to report" in run("report", "--config", config, status=1).output
    assert "also an input" in run("report", "--config", config, "-o", tmp_path / "glucast.db", status=1).output


async def test_it_prints_on_two_pages_and_names_stay_text(page, tmp_path):
    name = "<img src=x>&amp;WWWWWWWW"
    (config := tmp_path / "config.toml").write_text(f'[person]\nname = "{name}"\n')
    labs = [Event(START - months * 30 * DAY, Kind.HBA1C, 7.0) for months in range(6)]
    doses = [it._replace(time=it.time - weeks * 7 * DAY) for it in DOSES for weeks in (0, 2, 4)]
    rates = [Event(START + day * DAY, Kind.BASAL_RATE, 0.8) for day in range(-30, 14)]
    sparse = [it for it in rough(100, 15, start=START - 86 * DAY) if it.time % DAY < 0.6 * DAY]
    path = as_file(tmp_path / "<b>.csv", [*sparse, *doses, *rates, *labs])
    for days in (14, 27, 34, 40, 90, 365):
        run("report", path, "--config", config, "--days", days, "-o", tmp_path / "out.html")
        await page.set_content((tmp_path / "out.html").read_text())
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type /Page\b", await page.pdf(format=paper))) == 2, (days, paper)
    assert await page.locator("h1").first.inner_text() == f"Glucose report for {name}"
    assert "from <b>.csv" in await page.locator("footer").inner_text()
