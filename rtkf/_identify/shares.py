"""How the modes share the load, from the way in which the force's edges set them ringing."""

from dataclasses import replace

import numpy as np

from rtkf._identify.explanation import DECISIVE_NATS, ZERO, ZEROS, Explanation, best_of
from rtkf._identify.ringing import ringing_of
from rtkf._identify.verdict import Blind, edge_nats
from rtkf._types import Floats

_LEAST_DIRECT = 0.13  # a smaller direct share is more likely a mode that is too faint to find


def with_shares(blind: Blind, *, direct: bool) -> Explanation:
    """The modes all driven: in series, unless the record shows their shares. The poles stay as they are.

    Args:
        direct: Some of the force may pass straight through to the reading.
    """
    omegas, struck = blind.explanation.omegas, blind.explanation.evidence
    modes = np.flatnonzero(blind.is_mode)[np.argsort(omegas[blind.is_mode])]
    no_zeros = blind.as_chain()
    best = parallel = series = replace(no_zeros, in_series=True).relearned(15)
    # Zeros must close most of the gap to free strikes. Otherwise no linear stand fits, and series is safer.
    to_beat = max(best.evidence, (best.evidence + struck) / 2)
    if len(modes) > 1:
        chain, parallel = no_zeros.relearned(15), _with_zeros(blind, modes)
        # Close modes in a chain or in series have huge shares that cancel, as few stands do.
        oddness = DECISIVE_NATS * np.log(np.abs(chain.stages.alpha[0, modes]).max()) ** 2
        to_beat = max(to_beat, chain.evidence) - oddness
        if parallel.evidence > to_beat:
            best = parallel
        elif chain.excerpt.impulse and chain.evidence > max(best.evidence, struck) - DECISIVE_NATS:
            # A brief blow of the right shape would make any stand look like a chain, but a burn cannot.
            free = np.isin(np.arange(len(omegas)), modes[1:])[:, None] & ZEROS
            best = replace(chain, covariance=chain.stepped(free)[0].covariance)
    if direct:  # one more zero, above all the modes
        zeros = parallel.theta[:, ZERO].copy()
        zeros[modes[0]] = 0.3 * (omegas[modes[0]] / omegas[modes[-1]]) ** 2
        trial = blind.driven(zeros).relearned(3).fitted(6, ZEROS)
        passed = 1 - trial.stages.alpha[0, modes].sum()
        if passed > _LEAST_DIRECT and trial.evidence > max(to_beat, best.evidence) + 4 * DECISIVE_NATS:
            best = trial
    return best if best is series or edge_nats(best) > DECISIVE_NATS else series


def _with_zeros(blind: Blind, modes: np.ndarray) -> Explanation:
    """With a zero between each two of these modes, which are by rising frequency."""
    omegas = blind.explanation.omegas[modes]
    sizes = np.array([ringing_of(blind.explanation, m).peak for m in modes]) + 1e-30

    def near(shares: Floats) -> Explanation:
        """The zeros are the roots of Σ share ω² / (ω² + s²), which are eigenvalues."""
        across = np.linalg.svd([np.sqrt(shares) * omegas])[2][1:]
        zeros = np.zeros(len(blind.is_mode))
        zeros[modes[1:]] = omegas[1:] ** 2 / np.linalg.eigvalsh(across * omegas**2 @ across.T)
        return blind.driven(zeros).relearned(3).fitted(3, ZEROS)

    # A smooth force rings the higher modes less than their shares would say.
    return best_of(near(sizes * omegas**power) for power in (0, 1, 2)).fitted(4, ZEROS)
