"""Certificates as files: as they are saved, mangled, oversized and fuzzed."""

import contextlib
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epicontrol as ec
from epicontrol.model import grammar
from epicontrol.proof.certificate import MAX_BYTES, Certificate
from epicontrol.proof.checker.algebra import Ring, TooLargeError
from epicontrol.proof.checker.certificate import FORMAT, check_certificate, sealed
from epicontrol.proof.checker.parser import parse
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.conversion import from_sympy
from tests.proof.test_checker import edited, leaves

SAMPLE = Path(__file__).parents[1] / "samples" / "certificate.json"
TEXT = SAMPLE.read_text(encoding="utf-8")
DOCUMENT = json.loads(TEXT)
PATHS = sorted({path[:n] for path in leaves(DOCUMENT) for n in range(1, len(path) + 1)}, key=str)


def verify(source):
    return ec.verify(source, time_limit=900)


def test_the_sample_of_format_1_still_verifies_in_every_form():
    assert DOCUMENT["format"] == 1
    for source in (SAMPLE, str(SAMPLE), DOCUMENT, Certificate.load(SAMPLE)):
        result = verify(source)
        assert (result.verdict, result.valid, bool(result)) == ("confirmed", True, True)
    assert (
        json.loads(json.dumps(result.to_dict()))["text"]["existence"] == "One exists if and only if R0 > 1."
    )


def test_a_saved_certificate_reads_back(tmp_path):
    proof = ec.prove(ec.load("sis"), "endemic", time_limit=900)
    path = proof.certificate.save(tmp_path / "proofs" / "sis.cert")
    assert Certificate.load(path) == proof.certificate
    assert verify(path).valid
    assert verify(proof).valid


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.encode("utf-16"),
        json.dumps(DOCUMENT, sort_keys=True).encode(),
    ],
    ids=["mark", "crlf", "utf-16", "sorted and escaped"],
)
def test_the_way_it_is_saved_does_not_matter(tmp_path, data):
    (tmp_path / "c.json").write_bytes(data)
    assert verify(tmp_path / "c.json").valid


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "not valid JSON"),
        (TEXT[:500], "not valid JSON"),
        ("[1]", "not a certificate"),
        ('{"a": 1}', "not a certificate"),
        (TEXT.replace('"format": 1', '"format": 3'), "unknown format 3"),
        (TEXT.replace('"format": 1', '"format": true'), "unknown format"),
        (TEXT.replace('"format": 1', '"format": 1, "model": {}'), "given twice"),
        (TEXT.replace('"format": 1', '"format": NaN'), "not a number"),
        (TEXT.replace('"format": 1', '"format": 1e999'), "not plain data"),
        (TEXT.replace('"format": 1', '"format": 1, "x": "\\ud800"'), "not a certificate"),
        ('{"format": ' + "9" * 10_000 + "}", "too many digits"),
        ("[" * 100_000, "nested past"),
        ('{"a":' * 300 + "1" + "}" * 300, "nested past"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_no_certificate_is_bad_input(tmp_path, text, words):
    (tmp_path / "c.json").write_text(text, encoding="utf-8")
    with pytest.raises(ec.InputError, match=words):
        verify(tmp_path / "c.json")


def test_other_sources_are_refused(tmp_path):
    with (tmp_path / "big.json").open("wb") as stream:
        stream.truncate(MAX_BYTES + 1)
    unproved = ec.prove(ec.fractional(ec.load("sis"), 0.5), "endemic")
    sources = {
        "larger than": tmp_path / "big.json",
        "no such file": tmp_path / "x.json",
        "cannot be verified": 3,
        "not proved": unproved,
    }
    for words, source in sources.items():
        with pytest.raises(ec.InputError, match=words):
            verify(source)


@pytest.mark.parametrize(
    "text",
    [
        "S^999999999",
        "(((9^99)^99)^99)^99",
        "((S^300)^300)^300",
        "(S + I + R + β + γ + 1)^300",
        "(" * 5000,
        "9" * 9999,
        "S+" * 10**6,
    ],
    ids=lambda text: text[:20],
)
def test_a_vast_expression_is_refused_before_it_is_computed(text):
    document = edited(DOCUMENT, ("model", "equations", "S"), lambda _: text)
    assert "limit" in verify(sealed(document)).reason
    with pytest.raises(TooLargeError, match="limit"):
        check_certificate(document | {"format": FORMAT})


def test_past_a_limit_an_intact_certificate_is_undecided_and_an_edited_one_rejected():
    document = edited(DOCUMENT, ("model", "equations", "S"), lambda _: "S^999")
    assert verify(document).verdict == "rejected"
    assert verify(sealed(document)).verdict == "undecided"
    assert not ec.verify(DOCUMENT, time_limit=1e-9)


def test_text_is_never_run(tmp_path):
    code = f"__import__('pathlib').Path('{tmp_path}/ran').touch()"
    assert verify(edited(DOCUMENT, ("model", "equations", "S"), lambda _: code)).verdict == "rejected"
    assert not (tmp_path / "ran").exists()


_WORDS = st.sampled_from(
    ["S", "I", "β", "w1", "0", "1", "2", "+", "-", "*", "/", "^", "(", ")", " ", "<", "é"]
)
_EXPRESSIONS = st.lists(_WORDS, max_size=8).map("".join)
_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 3) | _EXPRESSIONS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(_WORDS, inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=120)
@given(st.sampled_from(PATHS), _VALUES)
def test_any_value_in_any_place_is_rejected_cleanly(path, value):
    document = edited(DOCUMENT, path, lambda _: value)
    if json.dumps(document) != json.dumps(DOCUMENT):
        with pytest.raises((RejectedError, TooLargeError)):
            check_certificate(document)


@settings(max_examples=80)
@given(st.integers(0, len(TEXT) - 1), st.integers(0, 30), st.binary(max_size=4))
def test_damaged_bytes_give_our_error_or_a_certificate_that_prints(tmp_path_factory, place, lost, noise):
    path, data = tmp_path_factory.getbasetemp() / "damaged.json", TEXT.encode()
    path.write_bytes(data[:place] + noise + data[place + lost :])
    with contextlib.suppress(ec.InputError):
        assert str(Certificate.load(path)).startswith("Certificate")


@settings(max_examples=300)
@given(_EXPRESSIONS)
def test_the_checkers_parser_agrees_with_the_model_grammar(text):

    ring = Ring(["S", "I", "β", "w1"])
    with contextlib.suppress(RejectedError, TooLargeError):
        value = parse(text, ring, {name: ring.symbol(name) for name in ring.names})
        assert value == from_sympy(ring, grammar.parse(text, ring.names))
