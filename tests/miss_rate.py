"""Decides from simulated runs whether an axion that is there is excluded too often."""

import math

PROMISED, TOO_HIGH = 0.10, 0.15
FALSE_ALARM, OVERSIGHT = 0.001, 0.01


def misses_too_often(is_missed):
    """Calls `is_missed()`, one simulated run each, until it can tell a miss rate of 15% from one of 10%.

    This is Wald's sequential test. It returns True for at least 99% of seeds at a rate of 15%, and for at
    most 0.1% at 10%. That takes about 500 runs at either rate, 81 if none is missed and 18 if all are.
    """
    log_ratio = 0.0
    while math.log(OVERSIGHT) < log_ratio < -math.log(FALSE_ALARM):
        log_ratio += math.log(TOO_HIGH / PROMISED if is_missed() else (1 - TOO_HIGH) / (1 - PROMISED))
    return log_ratio > 0
