import math

import pytest

from halobpm import InputError, priors


@pytest.mark.parametrize(
    ("prior", "update", "posterior"), [(0.5, 3, 0.75), (0.2, 4, 0.5), (0.3, 1, 0.3), (1e-9, 1e-200, 1e-209)]
)
def test_the_posterior_follows_bayes_theorem(prior, update, posterior):
    assert priors.log10_posterior(prior, math.log10(update)) == pytest.approx(math.log10(posterior))


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (priors.bin_prior, (1.2, 0.5)),
        (priors.bin_prior, (0.8, 0.5, 0)),
        (priors.bin_prior, (0.8, 0.5, 1e6, 1)),
        (priors.log10_posterior, (0, 3)),
        (priors.interrogation_update, (1000, 0)),
    ],
)
def test_nonsense_is_refused(function, arguments):
    with pytest.raises(InputError):
        function(*arguments)
