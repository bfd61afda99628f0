import json
import math

import numpy as np
import pytest

from optmaint.study.result import Result


def written(*entries):
    return "".join(Result({"name": "Pumps"}, entries).json_pieces())


@pytest.mark.parametrize("name", ["P-101", "Pümpe 泵", "NaN", "Infinity pool", 'a "b"\n\\', "half \udce9"])
def test_a_name_comes_back_from_plain_ascii(name):
    text = written({"case": {"name": name}})
    assert text.isascii()
    assert json.loads(text)["solutions"] == [{"case": {"name": name}}]


def test_a_number_keeps_its_type_and_every_digit():
    spread = np.random.default_rng(0).uniform(-300, 300, 1000)
    numbers = [*(10**spread).tolist(), np.float64(0.1), 5e-324, -0.0, 1.0, 1e16, 1e22, 3, 2**70]
    (back,) = json.loads(written({"values": numbers}))["solutions"]
    assert json.dumps(back["values"]) == json.dumps(numbers)


@pytest.mark.parametrize("number", [math.nan, math.inf, -math.inf])
def test_the_file_is_strict_json(number):
    with pytest.raises(ValueError, match="JSON compliant"):
        written({"value": number})
