"""The cost of one step of one run in a 1,000-run campaign of `nadir_pointing`, on one core.

Ours is the whole closed loop with `mekf`, from reading the scenario to the campaign's arrays.
With --basilisk (Linux, and `pip install bsk`) it also times Basilisk on an orbit, a body and three
wheels with no filter, and exits with 1 if the target is missed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import statistics
import subprocess
import sys
import time

from attitude_sim.campaign.batch import CaseRuns, fly_batch
from attitude_sim.scenario.loading import load_scenario

RUNS, ROUNDS, TARGET = 1000, 3, 10

# Basilisk reaches for the internet when imported, so this only ever runs with no network.
NO_NETWORK = ["unshare", "--net", "--map-root-user"]
BASILISK = """
import time
from Basilisk.architecture import messaging
from Basilisk.simulation import reactionWheelStateEffector, spacecraft
from Basilisk.utilities import SimulationBaseClass, simIncludeGravBody, simIncludeRW

STEP_NS, STEPS = 100_000_000, 100_000
simulation, body = SimulationBaseClass.SimBaseClass(), spacecraft.Spacecraft()
simulation.CreateNewProcess("process").addTask(simulation.CreateNewTask("task", STEP_NS))
body.hub.mHub, body.hub.IHubPntBc_B = 1000.0, [[2700, 0, 0], [0, 2300, 0], [0, 0, 3000]]
body.hub.r_CN_NInit, body.hub.v_CN_NInit = [7078e3, 0, 0], [0, 7504, 0]
gravity = simIncludeGravBody.gravBodyFactory()
gravity.createEarth().isCentralBody = True
gravity.addBodiesTo(body)
factory, wheels = simIncludeRW.rwFactory(), reactionWheelStateEffector.ReactionWheelStateEffector()
for axis in [1, 0, 0], [0, 1, 0], [0, 0, 1]:
    factory.create("Honeywell_HR16", axis, maxMomentum=50.0)
factory.addToSpacecraft("wheels", wheels, body)
torques = messaging.ArrayMotorTorqueMsgPayload()
torques.motorTorque = [0.002, -0.001, 0.0015]
command = messaging.ArrayMotorTorqueMsg().write(torques)
wheels.rwMotorCmdInMsg.subscribeTo(command)
simulation.AddModelToTask("task", wheels)
simulation.AddModelToTask("task", body)
simulation.InitializeSimulation()
simulation.ConfigureStopTime(STEPS * STEP_NS)
began = time.process_time()
simulation.ExecuteSimulation()
print((time.process_time() - began) / STEPS * 1e6)
"""


def ours() -> float:
    began = time.process_time()
    scenario = load_scenario("nadir_pointing", filters=["mekf"])
    fly_batch([CaseRuns(0, scenario.document, range(RUNS))])
    return (time.process_time() - began) / (RUNS * len(scenario.stamps_ns)) * 1e6


def basilisk() -> float:
    printed = subprocess.check_output([*NO_NETWORK, sys.executable, "-c", BASILISK], text=True)
    return float(printed.split()[-1])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--basilisk", action="store_true", help="time Basilisk too")
    contestants = [ours, basilisk] if parser.parse_args().basilisk else [ours]
    rounds = [[contestant() for contestant in contestants] for _ in range(ROUNDS)]
    mine, *peer = map(statistics.median, zip(*rounds, strict=True))
    print(f"nadir_pointing with mekf: {mine:.2f} µs a step of one of {RUNS} runs")
    if not peer:
        return 0
    ratio = peer[0] / mine
    print(f"Basilisk, with no filter: {peer[0]:.2f} µs a step")
    verdict = "met" if ratio >= TARGET else "MISSED"
    print(f"ours is {ratio:.2f} times as fast; the target of {TARGET} is {verdict}")
    return int(ratio < TARGET)


if __name__ == "__main__":
    sys.exit(main())
