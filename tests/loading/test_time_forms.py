"""Times as other countries and programs write them. None may be wrong in silence."""

import datetime as dt

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from pyquad.errors import InputError
from tests.loading.reading import as_csv, read

TAIPEI, TOKYO, BANGKOK = (25.04, 121.56), (35.68, 139.69), (13.75, 100.5)
CHICAGO = (41.88, -87.63)


def times(header, *cells, at=CHICAGO, **options):
    rows = [["lat", "lon", *header.split(",")], *([*at, *cell.split("|")] for cell in cells)]
    return read(as_csv(rows), **options).times


@pytest.mark.parametrize(
    ("place", "text"),
    [
        *[(CHICAGO, text) for text in (
            "2024년 3월 13일 14시 30분", "2024. 3. 13. 오후 2:30:00", "2024-03-13 (수) 14:30",
            "2024/3/13 下午 02:30:00", "2024年3月13日(水) 午後2時30分", "24年3月13日 14:30",
            "2024年03月13日 星期三 14点30分", "令和6年3月13日 14時30分頃", "民國113年3月13日 14:30",
            "113年03月13日 14時30分00秒", "113/03/13 14:30", "13/03/2567 14:30", "2567-03-13 14:30",
            "13 มี.ค. 2567 เวลา 14.30 น.", "13 มีนาคม พ.ศ. 2567 14:30", "๑๓/๐๓/๒๕๖๗ ๑๔:๓๐",
            "13 марта 2024 г. 14:30", "13 Mart 2024 14:30", "2024-03-13 1430",
            "2024-03-13 02:30 오후", "2024-03-13 PM 02:30", "令6.3.13 14:30",
            "2024(令和6)年3月13日 14時30分ごろ", "2024-03-14 04:30 JST",
        )],
        *[(TOKYO, text) for text in ("R6.3.13 14:30", "R06/03/13 14:30", "㋿６年３月１３日 14:30")],
        *[(TAIPEI, text) for text in ("1130313 14:30", "1130313143000", "2024/03/13 14:30")],
        *[(BANGKOK, text) for text in ("13/03/67 14:30", "13 มี.ค. 67 14:30", "13/03/2024 14:30")],
    ],
)  # fmt: skip
def test_one_moment(place, text, caplog):
    assert times("date", text, at=place) == ["2024-03-13 14:30:00"]
    assert not caplog.text


def test_the_edges_of_eras():
    found = times("日付", "平成31年4月30日", "令和元年5月1日", "昭和64年1月7日", "2020年2月1日")
    assert [time[:10] for time in found] == ["2019-04-30", "2019-05-01", "1989-01-07", "2020-02-01"]
    assert times("date", "29/02/2567") == ["2024-02-29 00:00:00"]
    found = times("日期", "991231", "1000101", at=TAIPEI)
    assert found == ["2010-12-31 00:00:00", "2011-01-01 00:00:00"]
    assert times("date", "99/12/31", at=TAIPEI, time_format="%y/%m/%d") == ["1999-12-31 00:00:00"]


@pytest.mark.parametrize(
    ("place", "header", "cell"),
    [
        (CHICAGO, "a_date,a_time_hr,a_time_min", "13/03/2024|14|30"),
        (CHICAGO, "date,HH,MM", "2024-03-13|14|30"),
        (CHICAGO, "YYYY,MM,DD,hh,mm", "2024|3|13|14|30"),
        (CHICAGO, "y,m,d,h,mi", "2024|3|13|14|30"),
        (CHICAGO, "AAAA,MM,JJ,heure,mn", "2024|3|13|14h|30"),
        (CHICAGO, "YIL,AY,GÜN,SAAT,DAKİKA", "2024|Mart|13|14|30"),
        (CHICAGO, "год,месяц,день,час,минута", "2024|март|13|14|30"),
        (CHICAGO, "crash_date,crash_hour,minute", "2024-03-13|14|30"),
        (CHICAGO, "date,minute", "2024-03-13 14:00|30"),
        (CHICAGO, "CRASHDATE,CRASHHR,CRASHMIN", "2024-03-13|14|30"),
        (CHICAGO, "ACCYR,ACCMO,ACCDAY,HOUROCC,MINOCC", "2024|3|13|14|30"),
        (CHICAGO, "Unfalldatum,Unfallstunde,Unfallminute", "2024-03-13|14|30"),
        (CHICAGO, "date,time", "2024-03-13|1430 hrs"),
        (CHICAGO, "date,time", "2024-03-13|0230P"),
        (CHICAGO, "iyear,imonth,iday,ihour,minute", "2024|3|13|14|30"),
        (CHICAGO, "BEGIN_YEARMONTH,BEGIN_DAY,BEGIN_TIME,END_TIME", "202403|13|1430|1500"),
        (CHICAGO, "month,day,time", "2024-03|13|14:30"),
        (CHICAGO, "date,time,ampm", "2024-03-13|0230|PM"),
        (CHICAGO, "date,am_pm", "2024-03-13 02:30|PM"),
        (CHICAGO, "date,time", "2024-03-13|2025-06-01 14:30:00"),
        (CHICAGO, "päivämäärä,aikaleima", "2024-03-13|14:30"),
        (CHICAGO, "发生日期,发生时间", "20240313|143000"),
        (CHICAGO, "발생년,발생년월일시,발생분", "2024|2024031314|30"),
        (
            TOKYO,
            "発生日時　年,発生日時　月,発生日時　日,発生日時　時,発生日時　分",
            "2024|3|13|14|30",
        ),
        (TOKYO, "年,月,日,時,分", "令和6年|3月|13日|14時|30分"),
        (TOKYO, "年(令和),月,日,時刻", "6|3|13|14:30"),
        (TAIPEI, "年,月,日,時,分", "113|3|13|14|30"),
        (BANGKOK, "ปี,เดือน,วัน,เวลา", "2567|มีนาคม|13|14:30"),
    ],
)
def test_one_moment_in_several_columns(place, header, cell, caplog):
    assert times(header, cell, at=place) == ["2024-03-13 14:30:00"]
    assert not caplog.text


def test_hhmmss_without_its_zeros():
    def clocks(name, *cells):
        return [time[11:] for time in times(f"date,{name}", *(f"20240313|{c}" for c in cells))]

    assert clocks("time", 23000, 141500, 7, 0) == ["02:30:00", "14:15:00", "00:00:07", "00:00:00"]
    assert clocks("time", 30000, 41500) == ["03:00:00", "04:15:00"]  # also days' numbers
    assert clocks("HHMMSS", 1500, 30) == ["00:15:00", "00:00:30"]


def test_times_of_day_that_a_spreadsheet_shows_as_numbers():
    def clocks(*cells):
        return [time[11:16] for time in times("date,time", *(f"2024-03-13|{c}" for c in cells))]

    shares = "0.604166667", "0.25", "0.5", "3.47222E-03", "0"
    assert clocks(*shares) == ["14:30", "06:00", "12:00", "00:05", "00:00"]
    assert clocks("14,3", *(f"9,{minute}" for minute in range(11, 20)))[:2] == ["14:30", "09:11"]


def test_a_midnight_in_utc_that_is_off_the_hour():
    cells = [f"2024-03-{day}T18:30:00Z|14:30" for day in range(12, 20)]
    assert times("date,time", *cells, at=(28.6, 77.2))[0] == "2024-03-13 14:30:00"


def test_noon_and_midnight_with_a_column_of_halves():
    found = times("date,hour,half", "2024-03-13|12|AM", "2024-03-13|12|PM", "2024-03-13|1|PM")
    assert [time[11:13] for time in found] == ["00", "12", "13"]


def test_the_events_date_wins_over_a_finer_time_long_after_it():
    assert times("event_date,timestamp", "2020-03-13|1618000001") == ["2020-03-13 00:00:00"]
    assert times("event_date,timestamp", "2020-03-13|2020-03-13 14:30") == ["2020-03-13 14:30:00"]


def test_a_date_wins_over_the_events_year():
    assert (
        times("crash_year,date", "2020|2020-03-13", "2021|2021-04-13")[0] == "2020-03-13 00:00:00"
    )


def test_packed_dates_need_no_name():
    assert times("xyz", "20240313", "20240401", "20231231")[0] == "2024-03-13 00:00:00"
    assert times("case_no", "20240313", "20240314", "20240315")[0] is None


@pytest.mark.parametrize("formatted", [True, False])
def test_a_workbook_that_counts_from_1904(tmp_path, formatted):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    day = dt.date(2024, 3, 13)
    book.active.append(["lat", "lon", "date", "time"])
    book.active.append(
        [*CHICAGO, day if formatted else (day - dt.date(1904, 1, 1)).days, dt.time(7, 5)]
    )
    book.save(tmp_path / "mac.xlsx")
    assert read(tmp_path / "mac.xlsx").times == ["2024-03-13 07:05:00"]


def test_a_file_on_another_clock(caplog):
    cells = "2024-01-13|0310", "2024-07-13|0310"
    assert times("date,time", *cells, source_timezone="UTC") == [
        "2024-01-12 21:10:00",
        "2024-07-12 22:10:00",
    ]
    assert times("date", "2024-03-20 12:00", source_timezone="Europe/Paris")[0][11:13] == "06"
    assert times("date", "2024-03-20 12:00", source_timezone="UTC+8")[0] == "2024-03-19 23:00:00"
    assert times("date", "2024-03-20 12:00-05:00", source_timezone="UTC")[0][11:13] == "12"
    assert not caplog.text
    assert times("date", "2024-03-20", source_timezone="UTC") == ["2024-03-20 00:00:00"]
    assert "stay as written" in caplog.text
    with pytest.raises(InputError, match="`source_timezone`"):
        times("date", "2024-03-20", source_timezone="Mars")


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("fecha_accidente,hora_atestado", "2024-03-13|14:30"),
        ("date,time", "2024-03-13|52299"),
        ("date,minute", "2024-03-13|30"),
        ("date,hour,arrest_minute", "2024-03-13|14|30"),
        ("year,month", "2024|Vendémiaire"),
        ("year,date", "2024|03/13"),
        ("year,date", "2024|13-Mar"),
        ("year,doy", "2024|73"),
        ("id,発生日付", "1|令和六年三月十三日"),
        ("date,timezone", "2024-03-13 14:30|UTC"),
        ("id,date", "1|1130313"),
        ("id,hora", "1|14:30"),
    ],
)
def test_a_part_of_the_time_that_is_not_used_is_named(header, cell, caplog):
    times(header, cell)
    assert f"{header.split(',')[-1]!r}, with values such as" in caplog.text


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("date,saa", "2024-03-13|{hour}"),
        ("date,saa", "2024-03-13|{hour}{n:02}"),
        ("date,hour,saa", "2024-03-13|14|{n}"),
        ("year,saa", "2024|{month}"),
        ("saa,mwezi", "2024|{month}"),
    ],
)
def test_a_part_of_the_time_is_told_by_its_numbers_under_any_name(header, cell, caplog):
    times(header, *(cell.format(n=n, hour=n % 24, month=1 + n % 12) for n in range(60)))
    assert "'saa', with values such as" in caplog.text


def test_a_district_after_the_date_is_no_hour(caplog):
    times("date,bezirk", *(f"2024-03-13|{n}" for n in range(1, 24)))
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "foreign"),
    [("time (JST)", True), ("time UTC+8", True), ("time (CST)", False), ("time UTC-6", False)],
)
def test_another_zone_in_a_name_is_pointed_out(name, foreign, caplog):
    times(name, "2024-03-13 14:30")
    assert ("`source_timezone`" in caplog.text) == foreign


def test_a_fiscal_year_is_pointed_out(caplog):
    times("年度,月,日", "2023|3|13", at=TAIPEI)
    assert not caplog.text
    times("年度,月,日", "2023|3|13", at=TOKYO)
    assert "may be a fiscal one" in caplog.text


def test_columns_that_add_nothing_to_the_time_get_no_warning(caplog):
    header = "date,year,month,hour,closed_time,duration,rain_mm,tz"
    times(header, "2024-03-13 14:00|2024|3|14|15:10|00:20|3|CDT")
    assert not caplog.text


def test_unlikely_years_and_hours_are_pointed_out(caplog):
    times("date", "13/03/67")
    assert "in the future" in caplog.text
    times("年,月,日", "6|3|13", at=TOKYO)
    assert "not as those of an era" in caplog.text
    times("date", *(f"2024-03-{1 + n // 12:02} {1 + n % 12}:10" for n in range(120)))
    assert "AM and PM seem to be lost" in caplog.text


@pytest.mark.parametrize(
    ("zone", "expected"),
    [
        *[(zone, "17:30") for zone in ("CST-6", "UTC-06:00", "-0600", "MDT", "America/Denver")],
        ("CDT", "16:30"),
        ("CST", "16:30"),  # the city's own name, which many write all year
        ("CET-1", "10:30"),
        ("+05:30", "06:00"),
    ],
)
def test_a_column_may_name_each_rows_zone(zone, expected):
    assert times("date,time,tz", f"2021-06-14|1630|{zone}") == [f"2021-06-14 {expected}:00"]
    kept = times("date,time,tz", f"2021-06-14|1630|{zone}", ignore_offsets=True)
    assert kept == ["2021-06-14 16:30:00"]


def test_rows_may_differ_in_their_zone_or_have_none():
    found = times("time,time_zone", *(f"2021-01-14 12:00|{z}" for z in ("EST-5", "PST-8", "")))
    assert [time[11:16] for time in found] == ["11:00", "14:00", "12:00"]


def test_an_abbreviation_with_its_offset_names_the_source_zone():
    assert times("time", "2021-06-14 16:30", source_timezone="CST-6") == ["2021-06-14 17:30:00"]


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [("12:10Z", {}, True), ("12:10Z", {"ignore_offsets": True}, False), ("12:10-05:00", {}, False)],
)
def test_times_that_their_marks_move_are_pointed_out(text, options, said):
    rows = [["lat", "lon", "time"], [*CHICAGO, f"2021-06-14T{text}"]]
    notes = read(as_csv(rows), **options).layout.notes()
    assert any("converted" in note and "`ignore_offsets`" in note for note in notes) == said


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("a,b", "2021-06-14 22:10|2021-06-15 07:00", "22:10"),
        ("a,b", "2021-06-14 09:10|2021-06-14 17:00", "09:10"),
        ("a,b", "06/14/2021|06/15/2021", "00:00"),
        ("a,b", "1623726600000|1623758400000", "22:10"),
        ("a,b,c,d", "2021-06-14|22:10|2021-06-15|07:00", "22:10"),
    ],
)
def test_two_whole_moments_are_a_window(header, cells, expected, caplog):
    assert times(header, cells, time=header) == [f"2021-06-14 {expected}:00"]
    assert "window starts" in caplog.text


@pytest.mark.parametrize("clock", ["1899-12-30 22:10", "2021-06-14 22:10", "221000"])
def test_a_time_of_day_with_a_date_before_it_is_still_a_part(clock, caplog):
    assert times("a,b", f"2021-06-14|{clock}", time="a,b") == ["2021-06-14 22:10:00"]
    assert "window" not in caplog.text


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("survey date,time surveys started,time surveys ended", "2021-06-14|22:10|23:00"),
        ("event_date,end_time,start_time", "2021-06-14|23:00|22:10"),
        (
            "RPT_DT,OFFNS_FR_D,OFFNS_FR_T,OFFNS_TO_D,OFFNS_TO_T",
            "2021-06-20|2021-06-14|22:10|2021-06-15|07:00",
        ),
        ("OCCURRED_O,OCCURRED_1,REPORTED_O,REPORTED_1", "2021-06-14|22:10|2021-06-20|07:00"),
    ],
)
def test_a_date_takes_the_clock_of_its_start_or_the_one_that_follows_it(header, cells):
    assert times(header, cells) == ["2021-06-14 22:10:00"]


@pytest.mark.parametrize("name", ["second_road_class", "SecondVehicle", "min_temp", "sec_code"])
def test_second_and_min_may_be_adjectives(name, caplog):
    assert times(f"date,hour,{name}", "2021-06-14|22|3") == ["2021-06-14 22:00:00"]
    assert not caplog.text
