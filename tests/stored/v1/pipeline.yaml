format_version: 1
runs:
  select: {}
  image_period_s: null
  baseline_s: 4.0
  after_s: 8.0
quality:
  reject: true
  burst_ratio: 2.0
  burst_share: 0.5
  min_tsnr: 5.0
  min_cnr: 0.2
  cnr_share: 0.05
  common_correlation: 0.7
  common_share: 0.9
  subblocks: 10
denoise:
  components: 2
  keep_task: false
glm:
  response: boxcar
  noise: ols
  drift_s: 0.0
  confounds: []
  smoothing_mm: 0.0
registration:
  kind: rigid
  template: null
  iterations: 10
  transforms: {}
atlas:
  labels: null
  names: null
  reference: null
  brainglobe: null
  brainglobe_dir: null
  kind: affine
  transform: null
group:
  test: one_sample
  by: condition
  compare: []
  correction: fdr
  alpha: 0.05
  permutations: 2000
