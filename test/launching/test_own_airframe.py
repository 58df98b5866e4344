"""The model and PX4's parameters that are made from a vehicle file."""

import math
from xml.etree import ElementTree

import numpy as np
import pytest

from perception_ctrl.control.frames import NAMED
from perception_ctrl.errors import InputError
from perception_ctrl.launching import own_airframe, settings
from perception_ctrl.launching.gazebo_model import model_text
from perception_ctrl.launching.request import Request
from perception_ctrl.messages import Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import vehicle_path
from perception_ctrl.px4.requirements import frame_mismatch
from perception_ctrl.px4.rotors import allocated_rotors, normalised_mixer
from perception_ctrl.px4.scaling import Scaling

LONG = "0.3 -0.2 cw; -0.3 0.2 cw; 0.3 0.2 ccw; -0.3 -0.2 ccw"
ODD = "0.2 -0.25 ccw; -0.25 0.15 ccw; 0.2 0.25 cw; -0.25 -0.15 cw"
OF_REAL_MOTORS = {"px4.thrust_curve": 0.3, "px4.torque_scale": (1, 2, 3), "vehicle.min_thrust": 2}
WRENCH = Wrench(22.0, (0.2, -0.3, 0.02))


def made(frame, simulator):
    """Return PX4's parameters, the airframe, and each motor's setpoint for WRENCH."""
    config = Config().replaced({"vehicle.frame": frame, **OF_REAL_MOTORS})
    config = config.replaced(own_airframe.drive_train(config, simulator))
    airframe = own_airframe.airframe_of(config, simulator)
    px4 = own_airframe.px4_parameters(airframe, simulator)
    assert frame_mismatch(config, px4) == ""
    assert not {0.0, 0.05} & {value for name, value in px4.items() if name.startswith("CA_")}
    thrust, torque = Scaling(config.vehicle, config.px4).setpoints(WRENCH)
    return px4, airframe, normalised_mixer(allocated_rotors(px4)) @ (*torque, -thrust)


@pytest.mark.parametrize("frame", [*NAMED, LONG, ODD])
def test_gazebos_motors_give_the_wrench_that_was_asked_for(frame, tmp_path):
    (tmp_path / "x500_base").mkdir()
    stock = '<sdf><model><link name="base_link"><sensor name="imu"/></link></model></sdf>'
    (tmp_path / "x500_base" / "model.sdf").write_text(stock)
    px4, airframe, setpoints = made(frame, "gz")
    model, wrench = ElementTree.fromstring(model_text(airframe, tmp_path))[0], np.zeros(4)
    for motor in model.findall("plugin"):
        at = int(motor.findtext("motorNumber"))
        low, high = px4[f"SIM_GZ_EC_MIN{at + 1}"], px4[f"SIM_GZ_EC_MAX{at + 1}"]
        force = float(motor.findtext("motorConstant")) * (low + setpoints[at] * (high - low)) ** 2
        pose = model.findtext(f"link[@name='{motor.findtext('linkName')}']/pose")
        x, y = map(float, pose.split()[:2])
        drag = float(motor.findtext("momentConstant"))
        wrench += force * np.array(
            [1, y, -x, {"cw": drag, "ccw": -drag}[motor.findtext("turningDirection")]]
        )
    assert wrench == pytest.approx([WRENCH.thrust, *WRENCH.torque], rel=0.02)
    assert sum(float(mass.text) for mass in model.iter("mass")) == pytest.approx(2.0643)
    assert model.find("link[@name='base_link']/sensor").get("name") == "imu"


@pytest.mark.parametrize("frame", ["x", "hexa_x", LONG])
def test_sihs_motors_give_it_too(frame):
    px4, _, u = made(frame, "sih")
    half = math.sqrt(0.75)
    roll, pitch, yaw = {  # of sih.cpp, in FRD
        4: ((-1, 1, 1, -1), (1, -1, 1, -1), (1, 1, -1, -1)),
        6: ((-0.5, -1, -0.5, 0.5, 1, 0.5), (half, 0, -half, -half, 0, half), (1, -1) * 3),
    }[len(u)]
    most = px4["SIH_T_MAX"]
    torque = [most * px4["SIH_L_ROLL"] * u @ roll, -most * px4["SIH_L_PITCH"] * u @ pitch]
    torque.append(-px4["SIH_Q_MAX"] * u @ yaw)
    assert [most * sum(u), *torque] == pytest.approx([WRENCH.thrust, *WRENCH.torque], rel=0.02)


def test_what_a_simulator_cannot_fly_is_refused_by_cause():
    ten = "; ".join(
        f"{math.cos(at * math.pi / 5):.2f} {math.sin(at * math.pi / 5):.2f} {'c' * (at % 2)}cw"
        for at in range(10)
    )
    for frame, simulator, cause in ((ten, "gz", "at most 8"), ("plus", "sih", "rectangle")):
        with pytest.raises(InputError, match=cause):
            made(frame, simulator)


def test_a_users_file_gets_its_own_model_and_a_shipped_one_the_stock(tmp_path):
    (own := tmp_path / "x500.yaml").write_text(vehicle_path("x500").read_text())
    for vehicle, asked, flown in (
        ("", "auto", "stock"),
        ("x500", "auto", "stock"),
        ("x500", "own", "own"),
        (str(own), "auto", "own"),
        (str(own), "stock", "stock"),
    ):
        assert settings.resolved(Request("gz", vehicle, model=asked))[0].model == flown
