import re
import shlex
import warnings

import numpy as np
import pytest

from ofdma_gym.channels import load_trace
from ofdma_gym.channels.traces.inspection import inspect_trace
from ofdma_gym.cli.parsing import settings


def _load(source, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        trace = load_trace(source, **options)
    return trace.gains(np.arange(trace.shape[0])), " ".join(str(warning.message) for warning in caught)


@pytest.fixture
def reads_as():
    """Asserts the gains of a file, both as it is and under the options that `inspect` prints for it.

    It must give the ``warning`` or the ``refusal`` named, and otherwise none. The printed options must end the
    warning, unless that is ``lasting``.
    """

    def check(source, expected, *, warning=None, refusal=None, lasting=False, **options):
        if refusal:
            with pytest.raises(ValueError, match=refusal):
                load_trace(source, **options)
        else:
            gains, said = _load(source, **options)
            np.testing.assert_allclose(gains, expected, rtol=1e-12, strict=True)
            assert re.search(warning, said) if warning else not said, said
        printed = re.search(r"^options +(.*)", str(inspect_trace(source, **options)), re.MULTILINE)[1]
        words = [] if printed == "none needed" else shlex.split(printed)
        assert set(words[::2]) <= {"--set"}
        gains, said = _load(source, **settings(words[1::2]))
        np.testing.assert_allclose(gains, expected, rtol=1e-12, strict=True)
        assert bool(said) == lasting, said

    return check
