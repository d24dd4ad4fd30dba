_target_: varsfusi.models.varsfusi.VarsFusi
widths: ${scale.widths}
modes: 9
dropout: ${scale.dropout}
guidance: true
complex_input: true
