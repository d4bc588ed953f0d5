"""An error keeps its reason apart from its advice, wherever it travels."""

import pickle

import pytest

import tvp_models as tvp
from tvp_models.errors import concerning


@pytest.mark.parametrize("kind", [tvp.TVPError, tvp.DataError, tvp.ConfigError, tvp.StorageError])
@pytest.mark.parametrize(("advice", "ending"), [("Fill it in.", " Fill it in."), ("", "")])
def test_reason_and_advice_survive_a_subject_and_a_pickle(kind, advice, ending):
    with pytest.raises(kind) as caught, concerning("Model 'a'"), concerning("Series 'b'"):
        raise kind("x is missing.", advice)
    reason = "Model 'a': Series 'b': x is missing."
    for error in caught.value, pickle.loads(pickle.dumps(caught.value)):
        assert (type(error), error.reason, error.advice, str(error)) == (kind, reason, advice, reason + ending)


def test_other_errors_pass_a_subject_unchanged():
    error = ValueError("not ours")
    with pytest.raises(ValueError) as caught, concerning("Series 'b'"):
        raise error
    assert caught.value is error
