# @package _global_
# Decoding a task from each method's images (figs. 1d, 4, 5, S6 to S8).
# With roots.monkey or roots.human, it decodes your recordings and their events.

# The windows are the paper's: the monkey's last 4 s, and the human's latest image in a region of interest.
experiments:
  decoding:
    title: Decoding from the reconstructions (figs. 1d, 4, 5, S6 to S8)
    kind: decoding
    methods: [svd, svd_tuned, whitening_alone, anchored_alone, deep_fus, varsfusi, rt]
    common:
      weights: tuned
      animals: ${scale.decoding.animals}
      trials: ${scale.decoding.trials}
      pixels: ${scale.decoding.pixels}
      after_blocks: ${oc.select:scale.decoding.after_blocks,0}
    cases:
      saccade, reduced time: &saccade
        data: monkey
        task: saccade
        response: 0.1
        window_s: 4.0
      saccade, reduced sampling:
        <<: *saccade
        sampling: reduced_sampling
      effectors, reduced time: &effectors
        data: human
        task: effectors
        response: 0.2
        window_s: 0.0
        select_voxels: true
      effectors, reduced sampling:
        <<: *effectors
        sampling: reduced_sampling
      effectors, reduced sampling, 64 frames:
        <<: *effectors
        sampling: reduced_sampling
        frames: 64
        methods: [svd, svd_tuned, whitening_alone, anchored_alone, varsfusi, rt] # Deep-fUS takes only 32
