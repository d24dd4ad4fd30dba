# The scale's: none at scale=paper, and whitened at the others.
name: ${oc.select:scale.conditioning,none}
