# A stand-in outside what the bundled weights were trained on: see data_cards/simulated.md.
defaults:
  - custom
  - _self_

name: shifted
preset:
  clutter_rank: 60
split:
  by: time
  recordings: 1
standin:
  seed: 5
  scene:
    center_frequency_hz: 6.0e6
    frame_rate_hz: 800.0
    psf_wavelengths: [0.5, 1.3]
    tissue_db: 58.0
    cardiac_motion_um: 6.0
    breath_motion_um: 15.0
    noise_db: -6.0
    noise_growth_db_cm: 12.0
