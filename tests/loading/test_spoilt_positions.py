"""Positions that have lost their decimal marks or their names, or are outside their system."""

import numpy as np
import pyproj
import pytest

from pyquad.errors import InputError
from tests.estimators.helpers import cloud
from tests.loading.reading import as_csv, read

MADRID = cloud(60, (-3.69, 40.42)).round(5)


def projected(crs, points=MADRID):
    convert = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    return np.column_stack(convert.transform(*points.T)).round(2)


def table(header, *parts):
    return as_csv([header.split(","), *np.column_stack(parts).tolist()], delimiter=";")


@np.vectorize
def bare(value):
    """Lose the mark, as a spreadsheet does that takes it for one of thousands."""
    return str(value).replace(".", "")


@np.vectorize
def dotted(value):
    return f"{int(str(value).replace('.', '')):,}".replace(",", ".")


def is_madrid(found):
    return np.array(found.places) == pytest.approx(MADRID, abs=1e-5)


@pytest.mark.parametrize("spoil", [bare, dotted])
def test_the_area_of_the_system_puts_marks_back(spoil, caplog):
    assert is_madrid(read(table("x,y", spoil(projected(25830))), crs=25830))
    assert "lost their decimal marks" in caplog.text


@pytest.mark.parametrize("spoil", [bare, dotted])
def test_degrees_need_a_place_to_be_near(spoil):
    text = table("lon,lat", spoil(MADRID))
    with pytest.raises(InputError, match=r"lost their decimal marks.*`near`"):
        read(text)
    assert is_madrid(read(text, near="-4,40"))
    assert is_madrid(read(table("lat,lon", spoil(MADRID)), near=(-4, 40), swap=True))


@pytest.mark.parametrize("crs", [None, 25830])
def test_sound_rows_show_where_the_marks_of_the_others_go(crs):
    points = projected(crs) if crs else MADRID
    sound = np.char.replace(points[:20].astype(str), ".", ",")
    assert is_madrid(read(table("x,y", np.vstack([sound, dotted(points[20:])])), crs=crs))


def test_a_sound_row_is_never_moved():
    rows = ["2.3512;48.8512"] * 3 + ["0.3001;48.0123", "0.301;48.012", "23.613;4.886.123"]
    found = read("\n".join(["lon;lat", *rows]))
    assert found.places[3:] == [(0.3001, 48.0123), (0.301, 48.012), (2.3613, 48.86123)]


def test_marks_that_fit_in_two_ways_are_not_guessed():
    edinburgh = cloud(20, (-3.19, 55.95))
    text = table("easting,northing", bare(projected(27700, edinburgh)))
    with pytest.raises(InputError, match="`near`"):
        read(text, crs=27700)
    found = read(text, crs=27700, near="-3,56")
    assert np.array(found.places) == pytest.approx(edinburgh, abs=1e-5)
    with pytest.raises(InputError, match="close to 0"):
        read("lon,lat\n-127758,51507351\n", near="-0.1,51.5")


def test_a_spreadsheet_spoils_londons_latitudes_and_spares_its_longitudes():
    text = "lon;lat\n-0.127758;51.507.351\n0.003112;5.148.261\n"
    with pytest.raises(InputError, match=r"lost their decimal marks.*`near`"):
        read(text)
    assert read(text, near="0,51.5").places == [(-0.127758, 51.507351), (0.003112, 51.48261)]


def test_a_northing_does_not_go_round_the_earth_and_into_the_area():
    points = projected(25830)
    found = read(table("x,y", np.vstack([points, points[0] * [1, 10]])), crs=25830)
    assert is_madrid(found)
    assert found.rejects == [(62, "coordinates out of range")]


@pytest.mark.parametrize("header", ["n,x,y", "e,x,y"])
def test_x_pairs_with_y_alone(header):
    assert is_madrid(read(table(header, np.arange(60), MADRID)))


def test_a_hemisphere_in_a_column_of_its_own_is_pointed_out(caplog):
    read("lat,ns,lon,ew\n41.88,N,-87.63,W\n")
    assert not caplog.text
    read("lat,ns,lon,ew\n41.88,N,87.63,W\n")
    assert "'ew' may be the hemisphere of 'lon'" in caplog.text


def test_east_asian_angles():
    text = "緯度,経度\n北緯35度40分30秒,東経139度45分\n北緯35.5,東経139.5\n"
    assert read(text).places == [(139.75, 35.675), (139.5, 35.5)]


@pytest.mark.parametrize(
    ("names", "encoding"), [("경도,위도", "cp949"), ("経度,緯度", "euc_jp"), ("经度,纬度", "gbk")]
)
def test_a_header_alone_shows_its_code_page(names, encoding):
    found = read(f"{names}\n127,37.5\n".encode(encoding))
    assert found.layout.position.columns == tuple(names.split(","))


def test_degrees_minutes_and_seconds_in_one_number():
    tokyo = cloud(30, (139.7, 35.7), km=5)
    seconds = (tokyo * 3_600_000).round().astype(int)
    packed = seconds // 3_600_000 * 10**7 + seconds // 60_000 % 60 * 10**5 + seconds % 60_000
    found = read(table("地点　経度（東経）,地点　緯度（北緯）", packed), near="139,36")
    assert np.array(found.places) == pytest.approx(tokyo, abs=1e-5)


def test_sound_projected_columns_win_over_spoilt_degrees():
    text = table("UTM_X,UTM_Y,Longitud,Latitud", projected(25830).astype(str), dotted(MADRID))
    assert is_madrid(read(text, crs=25830))
    with pytest.raises(InputError, match=r"`near`.*'UTM_X' and 'UTM_Y' with `crs`"):
        read(text)


@pytest.mark.parametrize(
    "names", ["경도,위도", "經度,緯度", "经度,纬度", "東経,北緯", "mbali,karibu"]
)
def test_good_degrees_win_over_columns_that_need_a_flag(names):
    seoul = cloud(20, (127, 37.5)).round(6)
    found = read(table(f"X,Y,{names}", projected(5179, seoul), seoul))
    assert found.places == list(map(tuple, seoul))


def test_columns_whose_names_say_nothing(caplog):
    assert is_madrid(read(table("a,b,c", np.arange(60), MADRID[:, ::-1])))
    assert "by their values" in caplog.text
    with pytest.raises(InputError, match="may be in 'a' and 'b', or in 'b' and 'a'"):
        read(table("a,b", cloud(9, (10.75, 45.5))))
    with pytest.raises(InputError, match="No coordinates"):
        read(table("a,b", np.random.default_rng(0).uniform(0, 60, (50, 2))))


def test_points_outside_the_area_of_their_system_are_never_events():
    points = projected(25830)
    for wrong in (projected(3857, MADRID + 20), points * [1, 0.1]):
        with pytest.raises(InputError, match=r"outside the area of ETRS89.*`crs`"):
            read(table("x,y", wrong.round()), crs=25830)
    found = read(table("x,y", np.vstack([points, [440_000, 1_500_000]])), crs=25830)
    assert is_madrid(found)
    assert found.rejects == [(62, "outside the area of the coordinate system")]


def test_a_country_may_use_one_zone_throughout():
    coruna_and_mahon = np.array([(-8.41, 43.36), (4.27, 39.89)])
    assert not read(table("x,y", projected(25830, coruna_and_mahon)), crs=25830).rejects


@pytest.mark.parametrize(
    ("near", "spread", "decimals", "width"),
    [
        ((2.5, 46.5), 4, 5, 7),
        ((2.5, 46.5), 4, 5, 0),
        ((-98, 39), 13, 6, 0),
        ((-0.1, 51.5), 0.3, 7, 0),
    ],
)
def test_degrees_times_a_power_of_ten_may_span_a_country(near, spread, decimals, width):
    points = np.random.default_rng(1).uniform(-spread, spread, (200, 2)) + near
    whole = np.round(points * 10**decimals).astype(int)
    rows = [[f"{value:0{width}}" for value in row] for row in (*whole, (0, 0))]
    found = read(as_csv([["long", "lat"], *rows]), near=near)
    assert found.events["lon", "lat"].to_numpy() == pytest.approx(whole / 10**decimals)
    assert len(found.rejects) == 1


def test_axes_with_different_decimals_do_not_share_a_scale():
    points = np.random.default_rng(1).uniform(-0.05, 0.05, (200, 2)) + np.array([2.17, 41.39])
    whole = np.round(points * [1e5, 1e6]).astype(int)
    found = read(as_csv([["lon", "lat"], *whole]), near=(2.2, 41.4))
    assert found.events["lon", "lat"].to_numpy() == pytest.approx(points, abs=1e-5)


def test_a_place_that_does_not_help_is_not_asked_for_again():
    with pytest.raises(InputError, match="no decimal mark brings them to `near`"):
        read("lon,lat\n2170001,41390001\n2170002,41390002\n", near=(-120, -60))
