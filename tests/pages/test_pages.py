"""What a reader does with a page."""

import csv
import io
import json
import math
import random
import re

import pytest
from playwright.sync_api import expect

HOSTILE = '=HYPERLINK("x")</script><img src=x onerror=alert(1)><!--'


def hover(page, chart, across, down=0.5):
    chart.scroll_into_view_if_needed()
    box = chart.bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
    return page.locator("#tip").inner_text()


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d[\d.]*(?:e-?\d+)?", text)]


def fills(page):
    return page.eval_on_selector_all(
        ".layer:not([hidden]) [data-place]", "spots => spots.map(spot => spot.getAttribute('fill'))"
    )


def write_city(path, stations, docks=2):
    """Each station is (name, position, bikes, pickups in a minute, destination)."""
    count = len(stations)
    rows = [
        {
            "id": f"S{at}",
            "name": name,
            "aliases": {},
            "position": position,
            "docks": docks,
            "docks_assumed": False,
            "stock": [bikes] * 24,
            "pickups": [rate] * 72,
            "arrivals": [sum(other[3] for other in stations if other[4] == at)] * 72,
            "observed": [rate] * 72,
            "neighbours": [(at + step) % count for step in range(1, min(count, 6))],
            "journeys": [[0, to, 2, 1.0]],
        }
        for at, (name, position, bikes, rate, to) in enumerate(stations)
    ]
    head = {"format_version": 1, "timezone": "Europe/London", "days": "all", "dates": ["2025-01-01"], "trips": 1}
    rest = {"skipped": {}, "slot_minutes": 20, "phase_minutes": 1.0, "bands": [[1.0]] * 72, "stations": rows}
    path.write_text(json.dumps(head | rest))


def test_hover_gives_the_values_of_the_csv(report, tmp_path):
    page = report("ensemble models/sir.plm --runs 200 --seed 3 -o sir.csv")
    time, *lines = hover(page, page.locator("[data-chart]"), 0.45).splitlines()
    rows = [row for row in csv.DictReader((tmp_path / "sir.csv").open()) if time == f"time {row['time']}"]
    assert 80 < numbers(time)[0] < 130
    for line, row in zip(lines, rows, strict=True):
        mean, sd = float(row["mean"]), float(row["sd"])
        assert line.startswith(row["observable"])
        assert numbers(line) == pytest.approx([mean, mean - sd, mean + sd], rel=1e-5)
    page.mouse.move(0, 0)
    expect(page.locator("#tip")).to_be_hidden()
    assert page.locator(".source").text_content() == (tmp_path / "models/sir.plm").read_text().rstrip("\n")
    assert page.locator("#command").inner_text().startswith("paloma-gpu ensemble models/sir.plm --runs 200 --seed 3 -")


def test_series_toggle_by_mouse_and_by_keyboard(report):
    page = report("moments models/sir.plm --closure lna")
    box, curve = page.get_by_role("checkbox", name="I"), page.locator("[data-series=I] .line")
    box.click()
    expect(curve).to_be_hidden()
    assert [line[0] for line in hover(page, page.locator("[data-chart]"), 0.5).splitlines()[1:]] == ["S", "R"]
    box.press("Space")
    expect(curve).to_be_visible()


def test_a_heat_map_and_a_ranking_answer_hover(report, tmp_path):
    (tmp_path / "x.plm").write_text("param a = 1, b = 1; species X; rule r: 0 -> X @ a * b * b; until 1;")
    page = report("moments x.plm --sweep a=1..9 --sweep b=1..5")
    b, a, value = numbers(hover(page, page.locator("[data-chart]"), 0.7, 0.2))
    assert a > 5 and b > 3 and value == pytest.approx(a * b * b)
    page = report("sensitivity x.plm --set a=100 --seed 1 -o x.csv")
    first = next(csv.DictReader((tmp_path / "x.csv").open()))
    name, line = hover(page, page.locator("[data-chart]"), 0.5, 0.3).splitlines()
    assert name == first["parameter"] == "b"
    elasticity, _, low, high = numbers(line)
    assert [elasticity, low, high] == pytest.approx([float(first[key]) for key in ("elasticity", "low", "high")], 1e-5)
    assert abs(elasticity - 2) < 5 * (high - low) / (2 * 1.96)


@pytest.mark.parametrize("command", ["ensemble x.plm --runs 50", "moments x.plm --order 1", "trace x.plm"])
def test_the_slider_moves_a_spatial_model_through_time(report, tmp_path, command):
    (tmp_path / "x.plm").write_text(
        "space grid(3, 2); agent A(l) = (go, 1).B(l); agent B(l) = (back, 0).A(l); init A(2, 1) = 9; until 50;"
    )
    page = report(command)
    corner, origin = page.locator(".layer:visible [data-place='5']"), page.locator(".layer:visible [data-place='0']")
    assert corner.bounding_box()["x"] > origin.bounding_box()["x"]
    assert corner.bounding_box()["y"] < origin.bounding_box()["y"]
    assert hover(page, corner, 0.5).splitlines() == ["location 2,1, time 0", "A: 9"]
    assert len(set(fills(page))) == 2
    page.locator("#time").press("End")
    expect(page.locator("#now")).to_have_text("time 50")
    assert len(set(fills(page))) == 1
    page.locator("#layer").select_option(label="B")
    assert hover(page, corner, 0.5).splitlines()[1] == "B: 9"
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#now")).not_to_have_text(re.compile("time (0|50)$"))
    corner.click()
    expect(page.locator("#detail h3")).to_have_text("location 2,1")


@pytest.mark.parametrize("device", ["cpu", "gpu"])
def test_a_station_shows_its_day_beside_the_base(report, run, tmp_path, device):
    # The first station's only bike leaves for good, after a time that is exponential.
    write_city(tmp_path / "city.json", [(HOSTILE, [51.5, -0.1], 1, 0.01, 1), ("Far", [51.51, -0.09], 1, 0, 1)])
    (tmp_path / "more.toml").write_text('format_version = 1\n[[docks]]\nstation = "S1"\nadd = 1\n')
    line = f"bikes simulate city.json --to 10:00 --seed 1 --device {device} --scenario more.toml"
    page = report(line, "--runs", "5e5")
    spots = [[page.locator(f"[data-view='{view}'] [data-place='{at}']") for at in (0, 1)] for view in (0, 1)]
    page.locator("#time").fill("9")
    expect(page.locator("#now")).to_have_text("07:35")
    gone = 1 - math.exp(-0.95)
    # A page rounds risks to a thousandth.
    limit = 5 * math.sqrt(gone * (1 - gone) / 5e5) + 0.0005
    for view in spots:
        title, empty, full = hover(page, view[0], 0.5).splitlines()
        assert (title, full) == (f"{HOSTILE} (S0), 07:35", "full: 0%")
        assert abs(numbers(empty)[0] / 100 - gone) < limit
    assert numbers(hover(page, spots[0][1], 0.5).splitlines()[2])[0] > 50
    assert hover(page, spots[1][1], 0.5).splitlines()[2] == "full: 0%"
    (red, _, blue), (other_red, _, other_blue) = (bytes.fromhex(spot.get_attribute("fill")[1:]) for spot in spots[0])
    assert red > blue and other_blue > other_red

    spots[0][0].click()
    expect(page.locator("#detail h3")).to_have_text(f"{HOSTILE} (S0)")
    time, *lines = hover(page, page.locator("#detail svg[role=img]").last, 0.5).splitlines()
    hour, minute = numbers(time)
    assert [line.split(":")[0] for line in lines] == ["bikes, scenario", "bikes, base"]
    assert numbers(lines[0])[0] == pytest.approx(math.exp(-0.01 * (60 * hour + minute - 360)), abs=0.05 + limit)
    curve = page.locator("#detail [data-series='empty, base'] .line")
    expect(curve).to_be_visible()
    page.locator("#detail").get_by_role("checkbox", name="empty, base").click()
    expect(curve).to_be_hidden()
    assert page.locator("img").count() == 0 and "add = 1" in page.locator(".source").inner_text()
    assert {row["name"] for row in csv.DictReader(io.StringIO(run(line)))} == {"all stations", "'" + HOSTILE, "Far"}


def test_a_forecast_colours_stations_by_their_risks(report, run, tmp_path):
    run("bikes fit --trips models/city/trips.csv.gz --stations models/city/stations.csv --timezone UTC -o city.json")
    page = report("bikes forecast city.json --status models/city/status.csv.gz --at 2025-04-10T07:00 -o out.csv")
    rows = [row for row in csv.DictReader((tmp_path / "out.csv").open()) if row["method"] == "queue"]
    worst = min(rows, key=lambda row: abs(float(row["p_bike"]) - 0.5))
    page.locator("#layer").select_option(label="queue")
    page.locator("#time").fill(str(["now", "10", "40"].index(worst["horizon"])))
    page.locator("#place").select_option(label=f"{worst['name']} ({worst['station']})")
    risks = numbers(hover(page, page.locator(".layer:visible .chosen"), 0.5).split("\n", 1)[1])
    assert risks == pytest.approx([100 * (1 - float(worst[key])) for key in ("p_bike", "p_dock")], abs=0.006)
    assert page.locator("#detail .dots[d^=M]:not(.legend *)").count() == 6


def test_a_city_as_large_as_london_with_a_scenario_stays_under_five_megabytes(report, tmp_path):
    chance = random.Random(1)
    places = [[51.5 + chance.gauss(0, 0.02), chance.gauss(-0.12, 0.05)] for _ in range(785)] + [None, [0, 0]]
    stations = [(f"Street {at}, Borough", place, 9, 0.1, (at + 1) % 787) for at, place in enumerate(places)]
    write_city(tmp_path / "city.json", stations, docks=18)
    (tmp_path / "more.toml").write_text('format_version = 1\n[[docks]]\nstation = "S1"\nadd = 1\n')
    page = report("bikes simulate city.json --runs 701 --seed 1 --scenario more.toml")
    assert (tmp_path / "page.html").stat().st_size < 5e6
    before = fills(page)
    page.locator("#time").press("Home")
    assert len(before) == 2 * 785 and fills(page) != before
    expect(page.locator("#map > p")).to_contain_text("leaves out 2 stations")
    page.locator("#place").select_option(index=787)
    expect(page.locator("#detail h3")).to_contain_text("Street 786")
