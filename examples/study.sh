#!/bin/sh
# The paper's laws as printed, ours, and the SE(3) example, over speed and wind: docs/experiments.md.
# sh examples/study.sh [more flags of sweep]
PYTHONPATH="$(dirname "$0")${PYTHONPATH:+:$PYTHONPATH}" exec perception-ctrl sweep \
  --vary law "paper: law.preset=paper" "full: law.preset=full" \
    "SE(3): law.attitude=geometric:Attitude law.position=geometric:Position" \
  --vary "lap (s)" "20: mission=lemniscate:lap=20,laps=1" "10: mission=lemniscate:lap=10,laps=2" \
    "7: mission=lemniscate:lap=7,laps=2" \
  --vary "wind (m/s)" "0: plant.wind=0,0,0" "4: plant.wind=4,0,0" "8: plant.wind=8,0,0" \
  --sensors perfect --set tuning.guard=watch --seeds 5 --out out/study "$@"
