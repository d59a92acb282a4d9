"""The page of `check --report`, read back with an HTML parser."""

import base64
import json
import shlex
from dataclasses import replace
from html.parser import HTMLParser

import pytest
from click.testing import CliRunner

from sdeverify import Verdict, check
from sdeverify.cli.program import main
from sdeverify.core.spec import Document, Overrides, build_problem, read_documents
from sdeverify.core.verdict import Failure, Result
from sdeverify.report import html, plot
from sdeverify.report.checked import Checked

RUIN = """\
name: ruin
variables: [x]
parameters: {edge: 0.5, noise: 1}
drift: -edge
diffusion: noise
domain: 0 <= x <= 4
initial: x == 1
unsafe: x == 4
search: {method: static, effort: quick}
"""


class Page(HTMLParser):
    def __init__(self, entries):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html.render_report(entries))
        self.text = "".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


DOCUMENT = Document(RUIN, "<stdin>")


@pytest.mark.parametrize("in_a_file", [True, False])
def test_the_page_alone_is_enough_to_recheck_the_proof(tmp_path, monkeypatch, in_a_file):
    monkeypatch.chdir(tmp_path)
    path = "-my spec's.yaml" if in_a_file else "<stdin>"
    if in_a_file:
        (tmp_path / path).write_text(RUIN)
    document, overrides = read_documents(RUIN.encode(), path)[0], Overrides({"edge": "0.75"}, None, "0.1")
    verdict = check(build_problem(document, overrides))
    page = Page([Checked(verdict, document, overrides, has_own_file=in_a_file)])
    assert "Checked with edge = 0.75." in page.texts

    for link in page.all("a"):
        (tmp_path / link["download"]).write_bytes(base64.b64decode(link["href"].partition(",")[2]))
    (command,) = [text for text in page.texts if text.startswith("sdeverify verify")]
    result = CliRunner().invoke(main, shlex.split(command)[1:])
    assert result.exit_code == 0
    assert json.loads(result.stdout)["verdict"] == verdict.verdict == "safe"
    assert json.loads(result.stdout)["upper_bound"] == verdict.upper_bound
    (image,) = page.all("img")
    assert base64.b64decode(image["src"].removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (
            {"upper_bound": 0.0123401},
            "From every initial state, the probability of ever reaching the unsafe set",
        ),
        ({"upper_bound": 0.0123401, "lower_bound": 0.0119999}, "at most 0.01235. From the worst"),
        ({"lower_bound": 0.0119999, "witness": {"x": 1.0}, "horizon": 2.0}, "by time 2 is at least 0.01199."),
        (
            {"upper_bound": 0.5, "question": "reach-avoid", "horizon": 2.0},
            "not reaching the goal safely by time 2",
        ),
        ({"upper_bound": 0.5, "start": "average"}, "From a uniformly random initial state"),
        ({"verdict": "safe", "upper_bound": 0.0, "threshold": 0.0}, "at most 0 is proved."),
        ({"verdict": "unsafe", "lower_bound": 0.5, "threshold": 0.1}, "at most 0.1 is proved false."),
        ({"verdict": "unknown", "threshold": 0.1}, "neither proved nor refuted"),
    ],
)
def test_the_claim_in_plain_words(fields, words):
    assert words in Page([Checked(replace(Verdict("a", "bounded"), **fields))]).text


def test_a_specs_text_stays_text_and_nothing_is_loaded():
    odd = "\"><script>a</script><img src=x> &amp; $x$ '"
    keys = {"variables": ["x"], "drift": -1, "initial": "x == 1", "unsafe": "x >= 2", "horizon": 1}
    document = Document(json.dumps({"name": odd, "description": odd + "\x1b", **keys}), odd)
    verdict = Verdict(odd, "unknown", notes=(odd,), results=(Result("static", reason=odd),), certificate=odd)
    page = Page(
        [Checked(verdict, document), Checked(Verdict(odd, "error", spec=odd, error=Failure(odd, 3, 7)))]
    )
    assert not page.all("script") and len(page.all("img")) == 1
    assert page.texts.count(odd) >= 4 and f"{odd}:3:7: {odd}" in page.texts and "\x1b" not in page.text
    addresses = [value for _, each in page.tags for key, value in each.items() if key in ("src", "href")]
    assert addresses and all(address.startswith(("data:", "#")) for address in addresses)


def test_a_sweep_has_its_values_as_typed_one_band_and_one_picture():
    verdict = Verdict("ruin", "bounded", upper_bound=0.5, parameters={"edge": "1/10"})
    points = [{"edge": edge} for edge in ("0.1", "0.2", "0.30")]
    page = Page([Checked(verdict, DOCUMENT, Overrides(point), point) for point in points])
    assert [link["href"] for link in page.all("a")][:3] == [f"#{each['id']}" for each in page.all("section")]
    assert "ruin (edge = 0.30)" in page.texts and "1/10" not in page.text
    assert ["proved bounds" in image["alt"] for image in page.all("img")] == [True, False]


def test_certificates_are_attached_until_the_page_is_full(monkeypatch):
    monkeypatch.setattr(html, "MOST_ILLUSTRATED", 0)
    verdict = Verdict("ruin", "bounded", upper_bound=0.5, proof="x" * 10_000_000)
    page = Page([Checked(verdict, DOCUMENT, has_own_file=True)] * 2)
    assert sum("download" in link for link in page.all("a")) == 1
    assert sum(text.startswith("sdeverify check") for text in page.texts) == 1


def test_a_picture_that_fails_does_not_cost_the_page(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(plot, "path_panels", fail)
    page = Page([Checked(Verdict("ruin", "bounded", upper_bound=0.25), DOCUMENT)])
    assert "could not be drawn: MemoryError" in page.text and "at most 0.25" in page.text
