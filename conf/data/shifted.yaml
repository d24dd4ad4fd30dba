# Another probe, clutter and noise than the bundled weights were trained on: see data_cards/simulated.md.
defaults:
  - custom
  - _self_

name: shifted
preset:
  clutter_rank: 18
split:
  by: time
  recordings: 1
standin:
  seed: 5
  scene:
    shape: [96, 96]
    center_frequency_hz: 4.0e6
    frame_rate_hz: 1200.0
    pixel_size_mm: 0.35
    psf_wavelengths: [0.4, 0.9]
    attenuation_db_cm_mhz: 0.1
    cortex_mm: 5.0
    vessel_spacing_mm: 1.3
    vessel_diameter_mm: 0.15
    blood_speed_mm_s: 45.0
    capillary_speed_mm_s: 10.0
    tissue_db: 55.0
    cardiac_motion_um: 3.0
    breath_motion_um: 8.0
    noise_db: -16.0
    noise_growth_db_cm: 2.0
