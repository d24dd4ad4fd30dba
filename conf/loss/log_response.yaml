_target_: varsfusi.training.losses.LogResponseLoss
brightness: 0.3
gain: 0.5
leak: 0.5
response_share: 0.3
