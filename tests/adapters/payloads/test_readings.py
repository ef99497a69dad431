import json
import random
import string

import numpy as np
import pytest
from rig import ROOT
from seeds import seed
from streamdmo.adapters.payloads.readings import Spelling, read_document, read_payload, read_value, selected

CASES = json.loads((ROOT / "tests" / "data" / "payloads.json").read_text())


def as_sensor(payload, path=None, decimal_comma=False):
    return read_value(selected(read_document(payload), path), decimal_comma, Spelling())


def test_every_recorded_payload_reads_right_through_a_real_broker(serve, mosquitto, write):
    text = 'variables.x = { lower = 0, upper = 1 }\nobjectives = { a = "x", b = "1 - x" }\n'
    for k, case in enumerate(CASES):
        options = {"topic": f"sensor/{k}", "initial": -7, **case.get("options", {})}
        text += f"[parameters.p{k}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in options.items())
    daemon, client = serve(write(text, "sensors.toml"), mosquitto)
    for k, case in enumerate(CASES):
        client.publish(f"sensor/{k}", case["payload"])
    client.send({"id": "end"})
    client.send("{")
    values = client.wait("pareto", event_id="end")["parameters"]
    client.wait("errors", topic="streamdmo/sensors/set")
    errors = {error["topic"]: error["error"] for error in client.all("errors")}
    for k, case in enumerate(CASES):
        assert (f"sensor/{k}" in errors) == (case["expect"] == "refused"), case
        np.testing.assert_allclose(values[f"p{k}"], -7 if isinstance(case["expect"], str) else case["expect"])
    assert daemon.metric("streamdmo_events_total", result="missing") == sum(c["expect"] == "missing" for c in CASES)
    assert "decimal_comma" in errors["sensor/7"] and "expected 2 numbers, got 3" in errors["sensor/23"]
    assert "set path" in errors["sensor/17"] and "'value'" in errors["sensor/17"]


@pytest.mark.parametrize(
    ("payload", "options", "expected"),
    [
        (b'{"state":"OFF","brightness":12}', {"path": "state"}, 0),
        (b'{"contact":true}', {"path": "$.contact"}, 1),
        (b'{"T":"21,5"}', {"path": "T", "decimal_comma": True}, 21.5),
        (b"1.234,5", {"decimal_comma": True}, 1234.5),
        (b"21.5", {"decimal_comma": True}, 21.5),
        (b"-.5\0", {}, -0.5),
        (b'{"a.b":{"c":2}}', {"path": '["a.b"].c'}, 2),
        (b'{"emeters":[{"power":3},{"power":4}]}', {"path": "emeters.1.power"}, 4),
        (b'[{"v":1},{"v":"2"}]', {"path": "[*].v"}, [1, 2]),
        (b'{"00:00":0.1,"01:00":0.2}', {"path": "[*]"}, [0.1, 0.2]),
        (b'{"unit":"\xb0C","name":"nan inf","t":-nan,"big":1e999,"i":inf,"v":3}', {"path": "v"}, 3),
        (b'{"t":NaN}', {"path": "t"}, None),
        (b'{"value":[]}', {"path": "value"}, None),
        (b'{"p":[1]}', {"path": "p[4]"}, None),
        (b'[1, "unknown", 3]', {}, None),
        (b"None", {"path": "value"}, None),
    ],
)
def test_other_payloads_of_the_same_kinds(payload, options, expected):
    value = as_sensor(payload, **options)
    assert (None if value is None else value.tolist()) == expected


@pytest.mark.parametrize(
    "payload",
    [b"1_000", b"inf", b"0x10", "١٢".encode(), b"21 C", b"1,2,3", b"offline", b"[" * 100_000, b'["' + b'\\"' * 400_000],
    ids=range(9),
)
def test_what_is_not_plainly_a_number_is_refused(payload):
    with pytest.raises(ValueError, match=r"not a number|not valid JSON|nested"):
        read_payload(payload)


def test_a_point_that_may_group_thousands_is_refused_under_decimal_comma():
    with pytest.raises(ValueError, match="ambiguous"):
        as_sensor(b"1.234", decimal_comma=True)


@pytest.mark.parametrize("draw", range(3))
def test_a_mangled_payload_gives_finite_numbers_or_nothing_or_a_refusal(draw):
    rng, outcomes = random.Random(seed(draw)), set()
    for _ in range(5000):
        case = rng.choice(CASES)
        text = list(case["payload"] or " ")
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice(
                [*string.printable, "", "nan", "null", "[", "]", "9" * 400, "\xff"]
            )
        try:
            value = as_sensor("".join(text).encode("latin-1", "ignore"), case.get("options", {}).get("path"), draw == 1)
        except ValueError:
            outcomes.add("refused")
            continue
        assert value is None or np.isfinite(value).all()
        outcomes.add(value is None)
    assert outcomes == {"refused", True, False}


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("20.6 ℃", "°C", 20.6),
        ("950W", "kW", 0.95),
        ("-1.2e3 mA", "A", -1.2),
        ("1e3", "EUR", 1000),
        ("85 EUR/MWh", "EUR/kWh", 0.085),
        ("3 KW", "kW", 3),
        ("55 %", "%", 55),
        ("69 °F", "°C", None),
        ("3 kWh", "kW", None),
        ("3 in", "min", None),
        ("3 km3", "m3", None),
        ("5 ct/kWh", "EUR/kWh", None),
    ],
)
def test_a_unit_is_converted_only_by_its_prefix(text, unit, value):
    if value is None:
        with pytest.raises(ValueError, match="but unit is"):
            read_payload(text.encode(), spelling=Spelling(unit))
    else:
        assert read_payload(text.encode(), spelling=Spelling(unit)) == pytest.approx(value)


def test_words_come_before_the_usual_ones_and_a_prefix_is_not_applied_on_top_of_a_scale():
    assert read_payload(b'["Cool", "OFF", 2]', spelling=Spelling(words={"cool": -1, "off": 7})).tolist() == [-1, 7, 2]
    with pytest.raises(ValueError, match="remove scale"):
        read_payload(b"950 W", spelling=Spelling("kW", scaled=True))
