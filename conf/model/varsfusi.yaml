_target_: varsfusi.models.varsfusi.VarsFusi
widths: ${scale.widths}
modes: ${scale.modes}
dropout: ${scale.dropout}
guidance: true
complex_input: true
