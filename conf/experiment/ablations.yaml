# @package _global_
# VARS-fUSI without guidance, with real input, and trained from scratch (figs. S3, S4).
experiments:
  ablations:
    title: Guidance, real input, and training from scratch (figs. S3, S4)
    methods: [varsfusi, varsfusi_no_guidance, varsfusi_real]
    common:
      seeds: ${oc.select:scale.seeds,3}
    cases:
      multimice: {}
      new mouse: {data: mouse_x}
      monkey, tuned: {data: monkey, weights: tuned, recordings: unseen, methods: [varsfusi, varsfusi_no_guidance]}
      human, tuned: {data: human, weights: tuned, recordings: unseen, methods: [varsfusi]}
      human, from scratch: {data: human, weights: scratch, recordings: unseen, methods: [deep_fus, varsfusi, varsfusi_rt]}
