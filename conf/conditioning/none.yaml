# The paper's literal recipe: standardised IQ in, linear power out.
name: none
