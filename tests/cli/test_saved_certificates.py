import shlex
import shutil
from pathlib import Path

import pytest
from cli_support import ruin, sdeverify, write

from sdeverify.batch.task import RECHECKED, SAVED_IS_TIGHTER
from sdeverify.cli.certificates import CertificateStore
from sdeverify.cli.sources import Sources
from sdeverify.core.spec import Overrides


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    write(folder / "specs", a=ruin("same", threshold=0.1), b=ruin("same", threshold=0.1, initial="x == 0.5"))
    done = sdeverify("check", "specs", "--certificate", "proofs", "--jobs", "1", cwd=folder)
    assert done.returncode == 0
    return folder, done.verdicts


@pytest.fixture
def checkout(first_run, tmp_path):
    """The first run's files, in another place."""
    shutil.copytree(first_run[0], tmp_path, dirs_exist_ok=True)
    return tmp_path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_only_the_changed_spec_is_searched_again(first_run, checkout):
    write(checkout / "specs", b=ruin("same", threshold=0.2, initial="x == 1.5"))
    unchanged, changed = sdeverify("check", "specs", "--certificate", "proofs", cwd=checkout).verdicts
    assert RECHECKED in unchanged["notes"]
    assert unchanged["upper_bound"] == first_run[1][0]["upper_bound"]
    assert RECHECKED not in changed["notes"]
    assert (changed["verdict"], changed["certificate"]) == ("safe", first_run[1][1]["certificate"])
    verified = sdeverify("verify", "specs/b.yaml", "proofs", cwd=checkout)
    assert (verified.returncode, verified.verdicts[0]["upper_bound"]) == (0, changed["upper_bound"])


def test_a_worse_outcome_leaves_the_saved_certificates(first_run, checkout):
    before = contents(checkout / "proofs")
    write(checkout / "specs", b="drift: [")
    flags = ["--certificate", "proofs", "--degree", "2", "--threshold", "0.032"]
    weaker, broken = sdeverify("check", "specs", *flags, cwd=checkout).verdicts
    assert (weaker["verdict"], broken["verdict"]) == ("unknown", "error")
    assert weaker["upper_bound"] == first_run[1][0]["upper_bound"] < weaker["results"][0]["upper_bound"]
    assert SAVED_IS_TIGHTER in weaker["notes"]
    assert contents(checkout / "proofs") == before


def test_a_damaged_certificate_is_refused_by_verify_and_replaced_by_check(first_run, checkout):
    path = first_run[1][0]["certificate"]
    (checkout / path).write_text((checkout / path).read_text()[:100])
    refused = sdeverify("verify", "specs/a.yaml", path, cwd=checkout)
    assert (refused.returncode, refused.verdicts[0]["verdict"]) == (2, "error")
    assert refused.stderr.startswith(f"{path}: ")
    assert sdeverify("check", "specs/a.yaml", "--certificate", "proofs", cwd=checkout).returncode == 0
    assert sdeverify("verify", "specs/a.yaml", path, cwd=checkout).returncode == 0


@pytest.mark.parametrize(
    ("flags", "outcome", "code"),
    [(["--threshold", "0.032"], "unknown", 3), (["--set", "edge=0"], "rejected", 4)],
)
def test_verify_judges_the_spec_as_given(first_run, flags, outcome, code):
    folder, verdicts = first_run
    certificate = (folder / verdicts[0]["certificate"]).read_text()
    done = sdeverify("verify", "specs/a.yaml", "-", *flags, cwd=folder, stdin=certificate)
    assert (done.returncode, done.verdicts[0]["verdict"]) == (code, outcome)


def test_one_spec_saves_to_the_named_file(tmp_path):
    done = sdeverify("check", "-", "--certificate", "proof.json", cwd=tmp_path, stdin=ruin())
    verified = sdeverify("verify", "-", "proof.json", cwd=tmp_path, stdin=ruin())
    for key in ("verdict", "upper_bound", "lower_bound", "certificate"):
        assert verified.verdicts[0][key] == done.verdicts[0][key]


def test_verify_exactly_and_within_a_timeout(first_run):
    folder, verdicts = first_run
    (exact,) = sdeverify(
        "verify", "specs/a.yaml", "proofs", "--exact", "--timeout", "600", cwd=folder
    ).verdicts
    assert all(exact[key] == verdicts[0][key] for key in ("verdict", "upper_bound", "certificate"))
    stopped = sdeverify("verify", "specs/a.yaml", "proofs", "--timeout", "0.001", cwd=folder)
    assert (stopped.returncode, stopped.verdicts[0]["verdict"], stopped.verdicts[0]["upper_bound"]) == (
        2,
        "error",
        1,
    )
    assert "timeout of 0.001 s" in stopped.stderr


@pytest.mark.parametrize("is_folder", [False, True])
def test_swapped_arguments_get_a_command_that_works(first_run, is_folder):
    folder, verdicts = first_run
    swapped = sdeverify(
        "verify", "proofs" if is_folder else verdicts[0]["certificate"], "specs/a.yaml", cwd=folder
    )
    assert swapped.returncode == 2
    fix = swapped.stderr.partition("the spec comes first: sdeverify ")[2]
    assert sdeverify(*shlex.split(fix), cwd=folder).returncode == 0


def test_verify_finds_the_certificate_of_a_point_of_a_sweep(tmp_path):
    write(tmp_path, ruin=ruin())
    flags = ["--sweep", "edge=0.5,1", "--certificate", "proofs", "--jobs", "1"]
    _, second = sdeverify("check", "ruin.yaml", *flags, cwd=tmp_path).verdicts
    (verified,) = sdeverify("verify", "ruin.yaml", "proofs", "--set", "edge=1", cwd=tmp_path).verdicts
    assert all(verified[key] == second[key] for key in ("upper_bound", "certificate"))


def test_names_neither_collide_nor_leave_the_folder(tmp_path):
    write(tmp_path / "one", Spec=ruin("../../up"), **{"é": ruin(), "è": ruin(), "x" * 240: ruin()})
    write(tmp_path / "two", spec=ruin("/root"), many=ruin() + "---\n" + ruin(threshold=0.5))
    sweeps = {"edge": ["1/2", "1-2", "../../1"]}
    store = CertificateStore(str(tmp_path / "proofs"), is_folder=True)
    paths = [Path(store.path_for(entry)) for entry in Sources([str(tmp_path)], Overrides(), sweeps)]
    assert len({path.name.lower() for path in paths}) == 7 * 3
    assert {path.parent for path in paths} == {tmp_path / "proofs"}
    assert all(len(path.name) < 255 and path.name[0] not in ".-" for path in paths)


@pytest.mark.slow
def test_verify_takes_a_folder_of_specs(tmp_path):
    (tmp_path / "specs").mkdir()
    write(tmp_path / "specs", a=ruin("a", threshold=0.5), b=ruin("b", threshold=0.5))
    sdeverify("check", "specs", "--certificate", "proofs", cwd=tmp_path)
    done = sdeverify("verify", "specs", "proofs", cwd=tmp_path)
    assert [(each["name"], each["verdict"]) for each in done.verdicts] == [("a", "safe"), ("b", "safe")]
    write(tmp_path / "specs", broken="variables: [x]", unproved=ruin("unproved"))
    done = sdeverify("verify", "specs", "proofs", cwd=tmp_path)
    assert [each["verdict"] for each in done.verdicts] == ["safe", "safe", "error", "error"]
    assert done.returncode == 2
