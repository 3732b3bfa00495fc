import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from services.common.cron import clean_cron, clean_zone, next_after
from services.common.cron_words import cron_warnings, describe_cron
from services.common.errors import BadInputError
from tests.support.api import refused
from tests.support.model import Fail, Hold
from tests.support.sessions import new_member
from tests.support.waiting import eventually
from tests.support.work import act, create_schedule, fetch, finished, make_due, tasks_of, until

STATE = "enabled disabledReason runCount skippedCount failureCount nextRunAt lastTask { id }"


def firings(cron, zone, start, count):
    moments = [datetime.fromisoformat(start)]
    for _ in range(count):
        moments.append(next_after(cron, zone, moments[-1]))
    return [f"{moment:%d %H:%M}" for moment in moments[1:]]


@pytest.mark.parametrize(
    ("cron", "start", "in_utc"),
    [
        ("0 9 * * *", "2026-03-28T00:00Z", ["28 08:00", "29 07:00"]),
        ("30 2 * * *", "2026-03-28T12:00Z", ["29 01:00", "30 00:30"]),  # 02:30 does not come
        ("30 2 * * *", "2026-10-24T12:00Z", ["25 00:30", "26 01:30"]),  # 02:30 comes twice
        ("30 2 * * *", "2026-10-25T01:10Z", ["26 01:30"]),  # from within the second pass
        ("30 * * * *", "2026-10-24T23:45Z", ["25 00:30", "25 01:30", "25 02:30"]),
    ],
)
def test_the_clocks_change_in_berlin(cron, start, in_utc):
    assert firings(cron, "Europe/Berlin", start, len(in_utc)) == in_utc


@given(
    st.sampled_from(["America/New_York", "Europe/London", "Australia/Lord_Howe", "Asia/Kolkata"]),
    st.sampled_from(["2026-03-05", "2026-03-26", "2026-04-01", "2026-10-22", "2026-10-29"]),
    st.integers(0, 4),
    st.integers(0, 59),
)
def test_a_daily_schedule_fires_once_on_every_day(zone, day, hour, minute):
    moments = [datetime.fromisoformat(day).replace(tzinfo=UTC)]
    for _ in range(8):
        moments.append(next_after(f"{minute} {hour} * * *", zone, moments[-1]))
    days = [moment.astimezone(ZoneInfo(zone)).date() for moment in moments[1:]]
    assert {later - earlier for earlier, later in pairwise(days)} == {timedelta(days=1)}


def test_what_people_type():
    assert clean_cron("\ufeff '0  9,\u00a017 * * mon \u2013 fri'\n", "cron") == "0 9,17 * * MON-FRI"
    assert clean_cron("@Daily", "cron") == "0 0 * * *"
    assert clean_zone(" america / new york ", "timezone") == "America/New_York"
    for wrong in ("", "* * * *", "0 0 9 * * *", "61 * * * *", "0 0 30 2 *", "@reboot"):
        with pytest.raises(BadInputError, match="not a cron expression"):
            clean_cron(wrong, "cron")
    for vague in ("EST", "+02:00", "../../etc/passwd"):
        with pytest.raises(BadInputError, match="Europe/Berlin"):
            clean_zone(vague, "timezone")


@pytest.mark.parametrize(
    ("typed", "stored", "words"),
    [
        ("0 9 * * SAT-SUN", "0 9 * * SAT,SUN", "At 09:00 on Saturday and Sunday"),
        ("0 9 * * 6-0", "0 9 * * 6,0", "At 09:00 on Saturday and Sunday"),
        ("0 9 * * 7-2", "0 9 * * 0,1,2", "At 09:00 on Sunday, Monday, and Tuesday"),
        ("0 9 * * Tues,Thurs.", "0 9 * * TUE,THU", "At 09:00 on Tuesday and Thursday"),
        ("“0 9 ? * Monday–Friday”", "0 9 * * MON-FRI", "At 09:00 on Monday through Friday"),
        ("0 9 * * weekdays", "0 9 * * MON-FRI", "At 09:00 on Monday through Friday"),
        ("0 9 * * fri#L", "0 9 * * 5L", "At 09:00 on the last Friday of the month"),
        ("0 9 * * friL", "0 9 * * 5L", "At 09:00 on the last Friday of the month"),
        ("0 0 1 December-January *", "0 0 1 DEC,JAN *", "of December and January"),
        ("0 22-2 * * *", "0 22-23,0-2 * * *", "hour 23, and every hour from 0 through 2"),
        ("0 22-4/3 * * *", "0 22,1,4 * * *", "At 01:00, 04:00, and 22:00"),
        ("*/15 9-17 * * *", "*/15 9-17 * * *", "Every 15th minute from 09:00 through 17:59"),
        ("Weekly", "0 0 * * 0", "At 00:00 on Sunday"),
    ],
)
def test_ordinary_spellings_are_taken_and_described(typed, stored, words):
    assert clean_cron(typed, "cron") == stored
    assert words in describe_cron(stored, "UTC")
    assert cron_warnings(stored) == []


@pytest.mark.parametrize(
    ("cron", "warning", "words"),
    [
        ("*/90 * * * *", "not mean every 90 minutes", "At the start of every hour"),
        ("*/45 * * * *", "it means the minutes 0, 45.", "minutes 0 and 45"),
        ("0 */36 * * *", "starts over each day, so it means the hour 0.", "At 00:00 every day"),
        ("0 9-17/12 * * *", "it means the hour 9.", "At 09:00 every day"),
        ("0 9 */14 * *", "it means the days 1, 15, 29.", "the 15th"),
        ("0 9 */2 * *", "it means the days 1, 3, 5, …, 31.", "every second day of"),
        ("0 9 1 */5 *", "it means the months 1, 6, 11.", "January, June, and November"),
        ("0 9 * * */2", "starts over each week", "Sunday, Tuesday, Thursday, and Saturday"),
        ("0 9 1-7 * MON", "fires on either", "and on Monday"),
        ("* */2 * * *", "every minute of those hours", "Every minute"),
    ],
)
def test_what_misleads_is_kept_with_a_warning(cron, warning, words):
    assert clean_cron(cron, "cron") == cron
    (given,) = cron_warnings(cron)
    assert warning in given
    assert words in describe_cron(cron, "UTC")


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("0 0 9 ? * 2-6", "Leave out the seconds"),
        ("0 9 * * 1 /usr/bin/backup", "no command"),
        ("CRON_TZ=Asia/Tokyo 0 9 * * *", "belongs in `timezone`"),
    ],
)
def test_another_programs_form_is_refused_with_advice(typed, advice):
    with pytest.raises(BadInputError, match=advice):
        clean_cron(typed, "cron")


async def test_a_schedule_says_when_it_fires(fake_bot):
    api, selection = fake_bot.api, "cron cronDescription cronWarnings"
    schedule = await create_schedule(
        api, fake_bot.id, "Hi.", cron="*/90 9 * * sat-sun", timezone="Asia/Tokyo", enabled=False
    )
    seen = await fetch(api, "Schedule", schedule, selection)
    assert seen["cronDescription"] == "At 09:00 on Saturday and Sunday (Asia/Tokyo)"
    assert "*/90 does not mean every 90 minutes" in seen["cronWarnings"][0]
    preview = f"""query($cron: String!, $zone: String!) {{
        cronPreview(cron: $cron, timezone: $zone) {{ {selection} upcomingTimes(count: 2) }} }}"""
    previewed = await api(preview, cron="*/90 9 * * sat-sun", zone="asia/tokyo")
    times = map(datetime.fromisoformat, previewed.pop("upcomingTimes"))
    assert {(time.weekday(), time.hour) for time in times} == {(5, 0), (6, 0)}
    assert previewed == seen
    assert (await refused(api(preview, cron="@daily", zone="CET"))).field == "timezone"
    await act(api, "deleteSchedule", schedule, None)


TERMS = st.from_regex(r"(\*|[0-7]|[1-7]-[1-7]|JUL|SAT|L|LW|5L|1#2)(/[1-9]0?)?", fullmatch=True)


@settings(max_examples=300)
@given(st.lists(st.just("*") | TERMS, min_size=5, max_size=5))
def test_whatever_is_taken_can_be_described(fields):
    with suppress(BadInputError):
        cron = clean_cron(" ".join(fields), "cron")
        assert clean_cron(cron, "cron") == cron
        assert describe_cron(cron, "UTC").endswith(" (UTC)")
        assert all(warning.endswith(".") for warning in cron_warnings(cron))


@given(st.lists(st.text("0123456789*/,-#LWMON?", max_size=6), min_size=5, max_size=5))
def test_any_expression_is_refused_or_comes_due(fields):
    try:
        cron = clean_cron(" ".join(fields), "cron")
    except BadInputError:
        return
    assert next_after(cron, "UTC", now := datetime.now(UTC)) > now


async def test_missed_times_fire_once_and_nothing_piles_up(fake_bot, model):
    api, hold = await new_member(fake_bot.api, fake_bot.id), Hold()
    script = model.script(hold, "Done.")
    far_hour = (datetime.now(ZoneInfo("Asia/Tokyo")).hour + 12) % 24
    schedule = await create_schedule(
        api, fake_bot.id, script.prompt, cron=f"0 {far_hour} * * *", timezone="asia/tokyo"
    )
    times = (await fetch(api, "Schedule", schedule, "upcomingTimes(count: 2)"))["upcomingTimes"]
    first, second = map(datetime.fromisoformat, times)
    assert (first.hour, second - first) == ((far_hour - 9) % 24, timedelta(days=1))
    upcoming = "query($h: Int!) { upcomingSchedules(hours: $h) { totalCount } }"
    assert [(await api(upcoming, h=hours))["totalCount"] for hours in (1, 24)] == [0, 1]

    make_due(fake_bot.server, schedule, ago=timedelta(days=9))
    await until(api, "Schedule", schedule, STATE, runCount=1, nextRunAt=times[0])
    make_due(fake_bot.server, schedule)
    state = await until(api, "Schedule", schedule, STATE, skippedCount=1, runCount=1)
    assert (await refused(act(api, "triggerSchedule", schedule, "id"))).reason == "RUN_UNDER_WAY"
    hold.release()
    assert (await finished(api, state["lastTask"]))["result"] == "Done."
    assert (script.starts, len(await tasks_of(api, schedule))) == (1, 1)
    assert await api("{ scheduleStats { enabled totalRuns } }") == {"enabled": 1, "totalRuns": 1}
    assert await act(api, "deleteSchedule", schedule, None) == schedule["id"]


async def test_failures_in_a_row_trip_the_breaker(fake_bot, model):
    api, failing = fake_bot.api, model.script(Fail()).prompt
    schedule = await create_schedule(api, fake_bot.id, selection="id name", maxFailures=2)
    twin = await refused(create_schedule(api, fake_bot.id, name=schedule["name"].upper()))
    assert twin.reason == "NAME_TAKEN"
    for prompt, failures in [(failing, 1), ("Fine.", 0), (failing, 1), (failing, 2)]:
        await api.mutate("updateSchedule", "id", id=schedule["id"], prompt=prompt)
        await finished(api, (await act(api, "triggerSchedule", schedule, STATE))["lastTask"])
        state = await fetch(api, "Schedule", schedule, STATE)
        assert (state["failureCount"], state["enabled"]) == (failures, failures < 2)
    assert (state["nextRunAt"], "2 runs in a row" in state["disabledReason"]) == (None, True)
    state = await api.mutate("updateSchedule", STATE, id=schedule["id"], enabled=True)
    assert (state["failureCount"], state["disabledReason"]) == (0, None)
    assert state["nextRunAt"].endswith("-01-01T00:00:00.000000+00:00")


async def test_schedules_follow_their_files(new_server, tmp_path):
    server = await new_server(ROOST_SCHEDULES_DIR=str(tmp_path)).start()
    api = server.admin
    await api.create_instance(displayName="Night Shift")

    async def until_listed(**prompts):
        async def is_listed():
            page = await api("{ schedules(source: FILE) { nodes { id name prompt } } }")
            return {row["name"]: row["prompt"] for row in page["nodes"]} == prompts and page

        return {row["name"]: row for row in (await eventually(is_listed))["nodes"]}

    plain = {"instanceId": "night-shift", "cron": "@yearly", "prompt": "Café", "timezone": None}
    for name, encoding in [("a.json", "utf-8"), ("b.JSON5", "utf-16"), ("c.json", "utf-8-sig")]:
        text = f"// for the night\r\n{json.dumps(plain, ensure_ascii=False)}"
        (tmp_path / name).write_text(text, encoding)
    before = await until_listed(a="Café", b="Café", c="Café")
    for name in ("triggerSchedule", "deleteSchedule"):
        error = await refused(act(api, name, before["a"], "id" * (name == "triggerSchedule")))
        assert (error.reason, "a.json" in error.message) == ("DECLARED_IN_FILE", True)

    (tmp_path / "a.json").write_text(json.dumps(plain | {"prompt": "Tea", "cron": "never"}))
    (tmp_path / "b.JSON5").write_text(json.dumps(plain | {"prompt": "Tea"}))
    (tmp_path / "c.json").unlink()
    assert (await until_listed(a="Café", b="Tea"))["b"]["id"] == before["b"]["id"]
    assert "not a cron expression" in server.log

    doubtful = plain | {"prompt": "Dvořák;Plzeň", "cron": "*/90 0 1 1 *"}
    (tmp_path / "b.JSON5").write_text(json.dumps(doubtful, ensure_ascii=False), "cp1250")
    await eventually(lambda: "doubtful guess" in server.log and "every 90 minutes" in server.log)
