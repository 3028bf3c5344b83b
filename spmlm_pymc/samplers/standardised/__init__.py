"""The exact sampler for every outcome but the Gaussian.

A Gaussian stand-in s(x) takes the place of the log-likelihood ℓ(x), so that the block can be factorised. With its mean
m(h) and its Cholesky factor L(h), the effects are written x = m(h) + L(h)⁻ᵀz. The posterior of the hyperparameters h
and the standardised effects z is then

    p(h, z | y) ∝ p(h)·M(h)·N(z; 0, I)·exp r,        r = ℓ(x) − s(x),

where M is the marginal likelihood under the stand-in. This holds for any stand-in. A good one keeps r nearly constant,
so that h and z are nearly independent, and each can take long steps while the other is held.
"""

from spmlm_pymc.samplers.standardised.chains import Chains
from spmlm_pymc.samplers.standardised.joint import Joint, fit_joint

__all__ = ["Chains", "Joint", "fit_joint"]
