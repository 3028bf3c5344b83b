"""The exact sampler for every outcome but the Gaussian, and for every outcome on a large map.

A Gaussian approximation s(x) takes the place of the log-likelihood ℓ(x), so that the block can be factorised. With its
mean m(h) and its Cholesky factor L(h), the effects are written x = m(h) + L(h)⁻ᵀz. The posterior of the hyperparameters
h and the standardised effects z is then

    p(h, z | y) ∝ p(h)·M(h)·N(z; 0, I)·exp r,        r = ℓ(x) − s(x),

where M is the marginal likelihood under the approximation. This holds for any approximation. A good one keeps r nearly
constant, so that h and z are nearly independent, and each can take long steps while the other is held.

It also holds for any m and any triangular L, with |L|⁻¹ in place of M and with r changed to match. So there are two
ways to get them: `Factorised` factorises at each proposal, and `Interpolated` interpolates between a few factors.
"""

from spmlm_pymc.samplers.standardised.chains import Chains
from spmlm_pymc.samplers.standardised.joint import Guide, Joint
from spmlm_pymc.samplers.standardised.search import NeedsExactFactors, fit_gaussian_joint, fit_joint

__all__ = ["Chains", "Guide", "Joint", "NeedsExactFactors", "fit_gaussian_joint", "fit_joint"]
