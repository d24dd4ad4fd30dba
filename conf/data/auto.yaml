# With data.root, the same as `custom`. Without it, the simulated stand-in of `multimice`.
defaults:
  - multimice
  - _self_

name: ${if_own_data:custom,multimice}
preset:
  frame_rate_hz: ${if_own_data:null,500.0}
  clutter_rank: ${if_own_data:null,30}
  clutter_ranks:
    1AAN: ${if_own_data:null,40}
    1ABN: ${if_own_data:null,50}
    2AAR: ${if_own_data:null,60}
    2ABR: ${if_own_data:null,30}
    A: ${if_own_data:null,60}
    B: ${if_own_data:null,60}
