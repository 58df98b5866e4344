"""The ground can be anywhere, and the vehicle of any size."""

import math

import pytest
from flying import (
    altering,
    complaints,
    flight,
    hovering,
    lands_softly,
    raised,
    thorough,
    trace,
    until_phase,
)

from perception_ctrl.airframe.figures import completed
from perception_ctrl.airframe.tuning import design
from perception_ctrl.errors import InputError
from perception_ctrl.messages import Phase, Wrench
from perception_ctrl.parameters.config import Config
from perception_ctrl.simulation.field import with_sensors
from perception_ctrl.simulation.flight import Flight
from perception_ctrl.simulation.outcome import fly_mission
from perception_ctrl.simulation.quadrotor import Quadrotor
from perception_ctrl.vectors import GRAVITY, ZERO, add_scaled, clamp

FIGURES = ("vehicle.mass", "vehicle.arm_length", "vehicle.max_thrust", "vehicle.motor_lag")


@pytest.mark.parametrize(
    ("mass_factor", "ground"), [(0.7, -3), (1.3, 3), thorough(0.7, 3), thorough(1.3, -3)]
)
@pytest.mark.parametrize("figures", [(0.03, 0.043, 0.575, 0.072), (25, 0.9, 450, 0.15)])
def test_any_vehicle_lifts_and_lands_on_any_ground(figures, mass_factor, ground):
    given = dict(zip(FIGURES, figures, strict=True))
    plant = {"plant.mass_factor": mass_factor, "plant.faults": f"ground_step@5={ground}"}
    config = design(completed(given)[0], given).replaced({**plant, "takeoff.height": 5})
    outcome = fly_mission(config, "hover:time=1,height=5")
    assert outcome.completed and not outcome.complaints and outcome.rms < 0.5
    assert 0.0 < outcome.contact.sink_speed < 1.2


@pytest.mark.parametrize("mass_factor", [0.9, 1.05])
@pytest.mark.parametrize(
    "estimate", [{"force_bandwidth": 0}, {"force_bandwidth": 0.02}, {"force_limit": 0}]
)
def test_a_landing_ends_without_the_estimate_of_thrust(estimate, mass_factor):
    changes = {f"disturbance__{name}": value for name, value in estimate.items()}
    f = hovering(plant__mass_factor=mass_factor, sensors__noise_factor=0.02, **changes)
    f.supervisor.land()
    until_phase(f, Phase.LANDED, 15.0)
    lands_softly(f)


def test_a_fast_descent_is_not_flown_in_a_landing():
    f = hovering("ground_step@5=6", takeoff__height=14, transit__vertical_speed=3)
    f.supervisor.land()
    lands_softly(f, 1.2)
    assert f.plant.body.position[2] == pytest.approx(6.0, abs=0.1)


def test_an_error_of_height_is_closed_no_faster_than_a_safe_contact():
    f = hovering(takeoff__height=10, safety__hold_error=20, safety__abort_error=20)
    itinerary = f.supervisor.flight.itinerary
    itinerary.anchor((0.0, 0.0, 5.0), ZERO, itinerary.reference.yaw)
    assert min(trace(f, 10.0, lambda f: f.plant.body.velocity[2])) > -1.1
    assert f.plant.body.position[2] == pytest.approx(5.0, abs=0.3)


@pytest.mark.parametrize("rate", [0.15, 0.3])  # a faster one is handed over as a drift
def test_meeting_the_ground_in_flight_ends_the_flight(rate):
    f = hovering(barometer__enabled=False)
    start = f.time
    rise = lambda: clamp(rate * (f.time - start), 0, 4)  # noqa: E731
    altering(f, "fix", lambda fix: raised(fix, rise()))
    f.run(lambda: bool(f.plant.body.contacts), 40.0)
    until_phase(f, Phase.LANDED, 4.0)
    assert complaints(f) == ["landed: the vehicle met the ground in flight"]
    lands_softly(f, 1.0)


@pytest.mark.parametrize("seed", range(4))
def test_it_takes_off_in_10_m_s_of_wind(seed):
    changes = {"vehicle.drag": 0.3, "plant.wind": (-10, 0, 0), "plant.seed": seed}
    outcome = fly_mission(Config().replaced(changes), "hover:time=3")
    assert outcome.completed and not outcome.complaints and not outcome.failure


@pytest.mark.parametrize("velocity", [(0.5, 0, 0), (0, -1, 0), (2, 2, 0)])
def test_take_off_from_a_moving_deck_is_refused(velocity):
    class OnDeck(Quadrotor):
        def step(self, dt, command, wind):
            self.position, self.velocity = add_scaled(self.position, dt, velocity), velocity

    f = Flight(Config(), body=OnDeck(Config()))
    f.run(seconds=20)
    with pytest.raises(InputError, match="what it stands on"):
        f.supervisor.take_off()


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_through_heavy_shaking_the_ground_is_felt_before_it_tips_the_vehicle(seed):
    changes = {"plant.seed": seed, "plant.wind": (6, 0, 0), "takeoff.compass_turn": 0}
    mission = {"mission.name": "hover:time=1", "mission.autostart": True}
    f = Flight(with_sensors(Config(), "field", changes | mission))
    f.run(lambda: bool(f.plant.body.contacts))
    assert max(trace(f, 4.0, lambda f: f.plant.body.tilt)) < math.radians(20)
    assert f.phase == Phase.LANDED


def test_the_plants_ground_stops_a_vehicle_under_any_thrust():
    body = Quadrotor(Config())
    body.position, body.velocity, body.on_ground = (0.0, 0.0, 0.3), (0.0, 0.0, -2.0), False
    body.rotors = (0.26 * body.mass * GRAVITY,) * 4
    heights = []
    for _ in range(100):
        body.step(0.004, Wrench(1.04 * body.mass * GRAVITY, ZERO), ZERO)
        heights.append(body.position[2])
    assert -0.05 < min(heights) < 0.0


def test_tipping_over_on_the_ground_counts_as_meeting_it():
    body = Quadrotor(Config())
    for _ in range(60):
        body.step(0.004, Wrench(0.9 * body.mass * GRAVITY, (1.6, 0.0, 0.0)), ZERO)
    assert [math.degrees(c.tilt) for c in body.contacts] == [pytest.approx(45, abs=3)]


def test_a_vehicle_that_skims_the_ground_at_speed_lands_there():
    f = flight("lemniscate:lap=10,laps=3")
    until_phase(f, Phase.FLYING)
    f.run(seconds=8.0)
    body = f.plant.body
    body.ground = body.position[2] + 0.01
    assert max(trace(f, 4.0, lambda f: f.plant.body.tilt)) < math.radians(30)
    assert f.phase == Phase.LANDED and complaints(f, "struck something")


class Miswired(Quadrotor):
    """Each rotor gets the command of the one that `order` names, and gives a share of it."""

    def __init__(self, config, order, shares):
        super().__init__(config)
        rows = self._rows
        self._rows = [
            (*(share * value for value in rows[source][:4]), *row[4:])
            for row, source, share in zip(rows, order, shares, strict=True)
        ]


@pytest.mark.parametrize(
    ("order", "shares"),
    [((2, 1, 0, 3), (1,) * 4), ((1, 0, 2, 3), (1,) * 4), ((0, 1, 2, 3), (1, 0.5, 1, 1))],
)
def test_a_take_off_that_tips_ends_with_the_motors_off_before_45_degrees(order, shares):
    tipping = Flight(Config(), body=Miswired(Config(), order, shares))
    until_phase(tipping, Phase.READY)
    tipping.supervisor.take_off()
    tipping.run(until=lambda: tipping.phase != Phase.TAKEOFF, seconds=10)
    assert tipping.phase == Phase.LANDED and tipping.plant.body.tilt < math.radians(45)
    assert "motors off: the vehicle tipped over" in tipping.events[-1][1].text
    tipping.run(seconds=0.3)
    assert tipping.plant.body.thrust < 0.1 * GRAVITY * Config().vehicle.mass
