"""The density of rows that are left out, with the effects that depend on them integrated out first.

Importance sampling cannot leave out a row that alone determines an effect: no draw is like those that the other rows
would give. But 1/p(y_B | y₋B) is the posterior mean of 1/p(y_B | y₋B, rest) whichever parameters are the "rest"
(Li et al. 2016; Vehtari et al. 2016), and without that effect among them the weights vary little.
"""
