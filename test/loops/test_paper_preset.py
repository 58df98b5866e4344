"""The paper as printed, in flight."""

import numpy as np
import pytest
from flying import altering, complaints, trace, until_phase
from scipy.spatial.transform import Rotation

from perception_ctrl.errors import InputError
from perception_ctrl.messages import Phase
from perception_ctrl.paper.scenarios import BIAS, FILTER_RATE, TABLE
from perception_ctrl.parameters.config import Config
from perception_ctrl.parameters.files import load_vehicle
from perception_ctrl.parameters.judging import check_config, weighted_references
from perception_ctrl.simulation.flight import Flight

MISSION = {"mission.name": "lemniscate:height=3", "mission.autostart": True}


def test_the_shipped_file_is_the_papers_table():
    config = load_vehicle("paper_printed")
    references, weights = weighted_references(config)
    assert (config.vehicle.mass, config.gains.position) == (TABLE.mass, TABLE.position)
    assert np.array_equal(np.diag(config.vehicle.inertia), TABLE.inertia)
    assert config.gains.attitude == TABLE.attitude and tuple(weights) == TABLE.weights
    assert np.allclose(references, TABLE.references)
    assert (config.gains.lambda_, config.gains.gamma_f, config.gains.a) == (10, 1e4, FILTER_RATE[0])
    assert config.sensors.gyro_bias == BIAS == (0.2, 0.1, -0.1)


def test_it_settles_on_the_lemniscate_and_learns_the_bias():
    f = Flight(load_vehicle("paper_printed").replaced(MISSION))
    until_phase(f, Phase.FLYING)
    assert max(trace(f, 30.0)) < 0.1 and not complaints(f)
    learnt = trace(f, 2.0, lambda f: f.supervisor.seen.gyro_bias)
    assert np.mean(learnt, axis=0) == pytest.approx(f.plant.sensors.gyro_bias, abs=0.003)


def test_the_laws_get_the_poses_as_measured_and_nothing_is_added():
    config = Config().replaced(MISSION | {"law.preset": "paper", "vision.enabled": True})
    f, poses = Flight(config.replaced({"vision.keep_origin": True, "plant.wind": (4, 0, 0)})), []
    until_phase(altering(f, "vision", lambda pose: poses.append(pose) or pose), Phase.FLYING)
    f.run(seconds=3.0)
    seen = f.supervisor.seen
    (pose,) = [each for each in poses[-3:] if each.position == seen.position]
    assert np.allclose(seen.directions, Rotation.from_quat(pose.orientation).as_matrix())
    status = f.supervisor._actuation
    assert (status.effectiveness, status.torque_disturbance) == (1.0, (0, 0, 0))
    assert f.plant.body.position[0] - f.guidance.reference.position[0] > 0.05  # no wind estimate


def test_it_needs_measured_directions():
    with pytest.raises(InputError, match="needs poses"):
        check_config(Config().replaced({"law.preset": "paper"}))
