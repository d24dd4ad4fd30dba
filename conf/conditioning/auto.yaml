# What the scale says: none at scale=paper, and whitened at the others.
name: ${oc.select:scale.conditioning,none} # none, whitened or anchored
