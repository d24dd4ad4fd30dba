# @package _global_
# Each response is set so that the reference decodes 70 to 90 percent, on other animals than those scored.
experiments:
  decoding:
    title: Decoding from the reconstructions (figs. 4, 5)
    kind: decoding
    methods: [svd, deep_fus, varsfusi, rt]
    common:
      weights: tuned
      animals: ${scale.decoding.animals}
      trials: ${scale.decoding.trials}
      pixels: ${scale.decoding.pixels}
    cases:
      saccade, reduced time: {data: monkey, task: saccade, response: 0.1}
      saccade, reduced sampling: {data: monkey, task: saccade, response: 0.1, sampling: reduced_sampling}
      effectors, reduced time: {data: human, task: effectors, response: 0.48}
      effectors, reduced sampling: {data: human, task: effectors, response: 0.48, sampling: reduced_sampling}
