"""Each input ends in a fault that only reading all of it would find, or has none but its size."""

import pytest
from mission_checks import X500, plan_file

from perception_ctrl.errors import InputError
from perception_ctrl.missions.loading import load_mission

TOO_LARGE = {
    "points.yaml": lambda: "waypoints:\n" + "- 0\n" * 2_000_000 + "]",
    "waits.yaml": lambda: "waypoints:\n" + "- {x: 0, y: 0, z: 2, dwell: 86400}\n" * 8,
    "crawl.yaml": lambda: "speed: 0.01\nwaypoints:\n" + "- [0, 0, 2]\n- [150, 0, 2]\n" * 30,
    "rows.csv": lambda: "t,x,y,z\n" + "0,0,0,?\n" * 400_002,
    "blank.csv": lambda: "t,x,y,z" + "\n" * 1_000_000,
    "wide.csv": lambda: "t,x,y,z\n0,0,0,2" + "," * 5000,
    "pieces.csv": lambda: "1" + ",0" * 32 + "\n" + "?\n" * 100_001,
    "items.waypoints": lambda: "QGC WPL 110\n" + "?\n" * 200_001,
    "values.plan": lambda: "[" + "0," * 2_000_001,
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_file_past_a_limit_is_refused_for_its_size(tmp_path, name):
    with pytest.raises(InputError, match=rf"{name}.* the limit of \d+"):
        plan_file(tmp_path, name, TOO_LARGE[name]())


@pytest.mark.parametrize(
    "name", ["circle:laps=100000,lap=86400", "lemniscate:laps=2000", "circle:lap=1,laps=80000"]
)
def test_laps_of_over_a_day_are_refused_even_if_slowing_makes_them_so(name):
    with pytest.raises(InputError, match="limit of 86400"):
        load_mission(name).plan(X500)
