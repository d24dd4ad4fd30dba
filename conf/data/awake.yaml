# Simulated mice that move, scored against their calm twins: see data_cards/simulated.md.
defaults:
  - custom
  - _self_

name: awake
preset:
  clutter_rank: 30
standin:
  seed: 7
  animals: ${scale.animals}
  movement:
    strength: 8.0 # times a calm mouse's heartbeat, breathing and tremor
    task_gain: 1.5 # times that, while an event of a task lasts
    out_of_plane: 1.0 # displacement across the plane, over that along depth
    drift_um: 20.0 # how far the brain wanders between blocks
