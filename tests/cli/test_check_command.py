import json
import os
import subprocess

import click
import pytest
import yaml
from cli_support import COMMAND, on_a_terminal, ruin, ruin_probability, sdeverify, write
from click.testing import CliRunner

from sdeverify.cli import main
from sdeverify.cli.destinations import require_harmless
from sdeverify.core.verdict import Verdict
from sdeverify.core.version import VERSION


def test_one_spec_gives_one_sound_verdict_and_a_plain_summary(tmp_path):
    write(tmp_path, ruin=ruin())
    done = sdeverify("check", "ruin.yaml", cwd=tmp_path)
    (verdict,) = done.verdicts
    assert (done.returncode, verdict["verdict"], verdict["spec"]) == (0, "bounded", "ruin.yaml")
    assert verdict["lower_bound"] <= ruin_probability() <= verdict["upper_bound"] < 0.1
    assert "ruin: bounded" in done.stderr
    assert "\x1b" not in done.stderr


def test_flags_win_over_the_spec(tmp_path):
    flags = [
        "--set",
        "edge=1/4",
        "--threshold",
        "0.5",
        "--degree",
        "2",
        "--horizon",
        "3",
        "--method",
        "finite",
    ]
    done = sdeverify("check", "-", *flags, "--quiet", cwd=tmp_path, stdin=ruin(threshold=1e-9))
    (verdict,) = done.verdicts
    assert (verdict["verdict"], verdict["threshold"], verdict["horizon"]) == ("safe", 0.5, 3)
    assert verdict["parameters"] == {"edge": "1/4"}
    assert [(result["method"], result["degree"]) for result in verdict["results"]] == [("finite", 2)]
    assert done.stderr == ""


def test_bad_input_is_located(tmp_path):
    write(tmp_path, bad=ruin(drift=["-egde"]))
    done = sdeverify("check", "bad.yaml", "--quiet", cwd=tmp_path)
    error = done.verdicts[0]["error"]
    assert (done.returncode, error["line"]) == (2, 4)
    assert done.stderr.startswith(f"bad.yaml:4:{error['column']}: ")
    assert "egde" in done.stderr


def test_a_module_in_the_working_folder_is_not_imported(tmp_path):
    write(tmp_path, ruin=ruin())
    (tmp_path / "numpy.py").write_text("raise SystemExit(9)")
    command = [COMMAND[0], "-P", *COMMAND[1:], "check", "ruin.yaml"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_a_terminal_gets_indented_json_and_colour_but_obeys_no_user_text(tmp_path):
    write(tmp_path, ruin=ruin("[red]:x:\x1b]0;title\x07"))
    code, shown = on_a_terminal("check", "ruin.yaml", "--verbose", cwd=tmp_path)
    assert code == 0 and '\n  "verdict": "bounded"' in shown
    name = r"[red]:x:\x1b]0;title\x07"
    assert "\x1b[1m" + name in shown  # bold, in the progress row
    assert name + ": \x1b[36m" in shown  # before the coloured outcome, in the summary
    assert "\x1b]" not in shown


def test_a_batch_on_a_terminal_shows_a_table_and_each_note_once(tmp_path):
    write(tmp_path, ruin=ruin())
    flags = ["--sweep", "threshold=0.0321,0.0322", "--degree", "2", "--jobs", "1"]
    code, shown = on_a_terminal("check", "ruin.yaml", *flags, cwd=tmp_path)
    assert code == 3 and "{" not in shown
    assert "ruin [threshold=0.0322]  " in shown and "2 specs in" in shown
    assert shown.count("Try leaving") == 1 and "ruin [threshold=0.0321] and 1 more" in shown


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--set edge", "needs a name and a value"),
        ("--set edge=1 --set edge=2", "twice"),
        ("--set edge=1 --sweep edge=1,2", "both --set and --sweep"),
        ("--sweep edge=0.1,0.25,...,0.5", "end the range at 0.4 or 0.55"),
        ("--sweep edge=1,,2", "empty value"),
        ("--timeout 0", "positive"),
        ("--timeout nan", "positive"),
        ("--jobs 0", "--jobs"),
        ("--effort hard", "thorough"),
        ("--quiet --verbose", "exclude"),
        ("- -", "only once"),
        ("--output ruin.yaml", "would overwrite"),
        ("--certificate ./ruin.yaml", "would overwrite"),
        ("--output a.json --junit a.json", "would overwrite"),
        ("--output missing/a.json", "there is no folder missing"),
        ("--junit .", "it is a folder"),
        ("--report -", "needs a path"),
        ("--sweep edge=1,2 --certificate notes.txt", "needs a folder"),
    ],
)
def test_bad_flags_are_refused_before_any_work(tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, ruin=ruin())
    (tmp_path / "notes.txt").write_text("mine")
    result = CliRunner().invoke(main, ["check", "ruin.yaml", *flags.split()])
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "ruin.yaml": ruin(),
        "notes.txt": "mine",
    }


@pytest.mark.parametrize("flag", ["--output", "--junit", "--report", "--certificate"])
@pytest.mark.parametrize(
    ("source", "content", "kind"),
    [
        ("specs", json.dumps(yaml.safe_load(ruin())), "a spec"),
        ("specs", '{"variabels": ', "a spec"),
        ("-", json.dumps(yaml.safe_load(ruin())), "a spec"),
        ("-", '{"kind":"sdeverify certificate","format":1}', "a certificate"),
    ],
)
def test_no_destination_replaces_a_spec_or_a_certificate(tmp_path, monkeypatch, flag, source, content, kind):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "specs").mkdir()
    (tmp_path / "specs" / "a.json").write_text(content)
    if (flag, kind) == ("--certificate", "a certificate"):
        require_harmless({flag: "specs/a.json"}, [source])
        return
    with pytest.raises(click.UsageError, match=f"would overwrite 'specs/a.json', which is also {kind}"):
        require_harmless({flag: "specs/a.json"}, [source])


def test_a_second_run_replaces_its_own_output_but_never_a_spec(tmp_path):
    spec = json.dumps(yaml.safe_load(ruin()))
    (tmp_path / "a.json").write_text(spec)
    (tmp_path / "out.json").write_text(json.dumps(Verdict("earlier", "unknown").to_json()))
    assert sdeverify("check", ".", "-o", "a.json", cwd=tmp_path).returncode == 2
    assert sdeverify("check", ".", "-o", "out.json", cwd=tmp_path).returncode == 0
    assert (tmp_path / "a.json").read_text() == spec
    assert json.loads((tmp_path / "out.json").read_text())["name"] == "ruin"


@pytest.mark.slow
def test_init_writes_a_spec_that_checks_and_never_replaces_a_file(tmp_path):
    assert sdeverify("init", "tank", cwd=tmp_path).returncode == 0
    done = sdeverify("check", "tank.yaml", "--effort", "quick", cwd=tmp_path)
    assert (done.returncode, done.verdicts[0]["name"]) == (0, "tank")

    (tmp_path / "tank.yaml").write_text("mine")
    again = sdeverify("init", "tank.yaml", cwd=tmp_path)
    assert (again.returncode, (tmp_path / "tank.yaml").read_text()) == (2, "mine")
    assert "exists" in again.stderr


def test_schema_prints_one_or_both():
    both = json.loads(CliRunner().invoke(main, ["schema"]).stdout)
    assert set(both) == {"spec", "verdict"}
    assert json.loads(CliRunner().invoke(main, ["schema", "spec"]).stdout) == both["spec"]


def test_version():
    assert CliRunner().invoke(main, ["--version"]).stdout == f"sdeverify {VERSION}\n"


@pytest.mark.parametrize(
    ("words", "offered"), [("che", "check"), ("check --spl", "--split-time"), ("check --effort q", "quick")]
)
def test_bash_completes(words, offered):
    script = f"""
        eval "$(sdeverify completion bash)"
        COMP_WORDS=(sdeverify {words}); COMP_CWORD={len(words.split())}
        _sdeverify_completion sdeverify; echo "${{COMPREPLY[@]}}"
    """
    environment = {**os.environ, "PATH": os.path.dirname(COMMAND[0]) + os.pathsep + os.environ["PATH"]}
    assert subprocess.check_output(["bash", "-c", script], env=environment, text=True).split() == [offered]
