import pytest
from support import PAPER, random_poses

import vlcbo


def test_the_shipped_paper_file_holds_the_defaults():
    assert vlcbo.load_scenario("paper") == PAPER


@pytest.mark.parametrize("name", ["office", "corridor"])
def test_the_shipped_rooms_can_be_served(name):
    scenario = vlcbo.load_scenario(name)
    poses = random_poses(0, 200, scenario.room.size_m)
    assert vlcbo.design(scenario, poses, rate=3, max_tilt_deg=30).feasible.mean() > 0.8


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_omitted_keys_keep_their_defaults(tmp_path, encoding):
    path = tmp_path / "room.toml"
    path.write_bytes(
        "[receiver]\r\nfov_deg =\xa045  # 45°\r\n[body]\r\ncylinders_m = []".encode(encoding)
    )
    expected = PAPER.replace(receiver={"fov_deg": 45, "area_cm2": 2}, body={"cylinders_m": []})
    assert vlcbo.load_scenario(path, receiver={"area_cm2": 2}) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[receiver]\nfov = 45", "unknown key of .receiver. 'fov'; did you mean 'fov_deg'"),
        ("fov_deg = 45", "unknown section 'fov_deg'"),
        ("[signal]\nvariance = nan", "signal.variance = nan"),
        ("[signal]\nvariance = 0,5", "not valid TOML.*line 2.*'variance = 0,5'"),
        (
            "[room]\nsize_m = [4, 4, 3]",
            r"leds.positions_m\[2\] = \(1, 5, 3\) is outside.*paper's LEDs",
        ),
        ("[leds]\nphotometry = 'gone.ies'", "gone.ies: cannot be read"),
        ("[leds]\nphotometry = 3", "must be a file name"),
    ],
)
def test_errors_name_the_file_and_the_key(tmp_path, text, message):
    (tmp_path / "room.toml").write_text(text)
    with pytest.raises(vlcbo.InputError, match=f"room.toml: .*{message}"):
        vlcbo.load_scenario(tmp_path / "room.toml")


def test_a_misspelled_name_suggests_the_shipped_one():
    with pytest.raises(vlcbo.InputError, match="did you mean 'office'"):
        vlcbo.load_scenario("ofice")


def test_a_studys_own_copy_wins_over_the_shipped_one(tmp_path, monkeypatch):
    (tmp_path / "notebooks" / "scenarios").mkdir(parents=True)
    (tmp_path / "notebooks" / "scenarios" / "office.toml").write_text("receiver.fov_deg = 20")
    monkeypatch.chdir(tmp_path)
    assert vlcbo.load_scenario("office").receiver.fov_deg == 20


def test_other_ways_to_give_a_scenario_get_advice():
    with pytest.raises(vlcbo.InputError, match="must be a file name"):
        vlcbo.load_scenario(PAPER)
    with pytest.raises(vlcbo.InputError, match=r"replace\(receiver="):
        vlcbo.Scenario(receiver={"fov_deg": 45})
