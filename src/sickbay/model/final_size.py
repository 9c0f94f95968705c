"""The final-size relation of a well-mixed population, which holds for every duration law.

The share z that is infected solves z = s (1 - exp(-R0 z)), where s is the share who can be (Kermack and
McKendrick 1927; Ma and Earn 2006).
"""

from __future__ import annotations

import math

from sickbay.errors import InputError, require_range


def final_size(r0: float, immune: float = 0.0) -> float:
    """The share of the whole population that a large outbreak infects.

    Args:
        r0: The basic reproduction number.
        immune: The share of the population who cannot be infected, from 0 to 1.

    Returns:
        A share from 0 to 1, which is 0 if one case infects no more than one.

    Example:
        >>> import sickbay
        >>> round(sickbay.final_size(2), 3)
        0.797
    """
    from scipy.optimize import brentq

    require_range("r0", r0, 0, 1e6)
    require_range("immune", immune, 0, 1)
    effective = r0 * (1 - immune)
    if effective <= 1 + 1e-12:
        return 0.0
    return (1 - immune) * brentq(lambda z: math.expm1(-effective * z) / z + 1, 1e-300, 1, xtol=1e-15)


def r0_from_final_size(infected: float, immune: float = 0.0) -> float:
    """The R0 at which an outbreak in a well-mixed population reaches a given size.

    Args:
        infected: The share of the whole population that was infected, from 0 to 1.
        immune: The share of the population who could not be, from 0 to 1.

    Returns:
        The basic reproduction number.

    Example:
        >>> import sickbay
        >>> round(sickbay.r0_from_final_size(512 / 763), 2)
        1.66
    """
    require_range("immune", immune, 0, 1)
    if not 0 < infected < 1 - immune:
        cause = f"No finite R0 infects a share of {infected:g}."
        raise InputError(cause, "`infected`", f"Give a share above 0 and below {1 - immune:g}.")
    return -math.log1p(-infected / (1 - immune)) / infected
