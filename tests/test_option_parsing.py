import random
import re
from pathlib import Path

import numpy as np
import pytest

from mfgpetsc.base.errors import InputError
from mfgpetsc.options.parsing import parse_arguments, parse_mapping

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def parse_file(content, name="run.opts"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return parse_arguments(["-options_file", name], strict=True)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("-a_b 1 -flag -a_b 2", {"flag": None, "a_b": "2"}),
        ("-lo -inf -box -1,2 -eps -.5", {"lo": "-inf", "box": "-1,2", "eps": "-.5"}),
        ("--mfg_n 32, 16 --mfg-nt=4", {"mfg_n": "32,16", "mfg_nt": "4"}),
        ("mfg_nu = 0.1 -mfg_n=8 , 4", {"mfg_nu": "0.1", "mfg_n": "8,4"}),
        ("-PC_TYPE LU -mfg_output A–B.H5", {"pc_type": "lu", "mfg_output": "A–B.H5"}),
        ("–mfg_tol 1e−4 —pc_type ﬁeldsplit", {"mfg_tol": "1e-4", "pc_type": "fieldsplit"}),
        ("-mfg_nu 0,1 -pc_fields 0,1", {"mfg_nu": "0,1", "pc_fields": "0,1"}),
        ("-prefix_push fp_ -pc_type LU -prefix_pop -x 1", {"fp_pc_type": "lu", "x": "1"}),
        ("-h", {"help": None}),
        ("--help", {"help": None}),
    ],
)
def test_command_line_and_file_agree(line, expected):
    assert parse_arguments(line.split(), strict=True) == expected
    assert parse_file(line) == expected


def test_words_of_other_programs_are_skipped():
    words = "tests -k slow -h --f=kernel.json --lr -1 --mfg_n 8 out -ksp_monitor --tb short -q"
    assert parse_arguments(words.split(), strict=False) == {"mfg_n": "8", "ksp_monitor": None}


def test_quotes_and_comments():
    text = "% one\n! two\n-a “it's #1” # three\n-b='-x y' -c run#2.h5 \\\n-d C:\\Jo's -e 1#four"
    expected = {"a": "it's #1", "b": "-x y", "c": "run#2.h5", "d": "C:\\Jo's", "e": "1"}
    assert parse_file(text) == expected


def test_windows_code_page():
    text = "# Viscosité\r\n–mfg_nu\xa00.1\r\n\x1a"
    assert parse_file(text.encode("cp1252")) == {"mfg_nu": "0.1"}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.opts", "\n-ksp_rtol 0,001", "line 2: -ksp_rtol 0,001 has a decimal comma"),
        ("a.opts", "-snes_atol 1,5e-3", "point: 1.5e-3"),
        ("a.opts", "-mfg_n 32 16", "stray word '16'"),
        ("a.opts", "-flag\nmfg_nu 1", "line 2: 'mfg_nu' is not an option. Did you mean -mfg_nu?"),
        ("a.opts", '-mfg_output "a b', "never closed"),
        ("a.opts", "-mfg_nu=", "no value"),
        ("a.opts", "-prefix_pop", "no -prefix_push"),
        ("a.opts", "-options_file", "needs the name"),
        ("a.opts", "-options_file b.opts", "does not exist"),
        ("a.opts", "-options_file ./a.opts", "cycle"),
        ("a.opts", "-mfg_output итог.h5".encode("cp1251"), "code page"),
        ("a.opts", b"-mfg_n 8\n\0\0\0\0", "line 2: this is a binary or damaged"),
        ("a.opts", "-mfg_n 8".encode("utf-16")[:-1], "damaged"),
        ("a.yml", "a: 1\nb: [1", "line 2: this is not valid YAML"),
        ("a.yml", "-mfg_n 8", "expected 'name: value'"),
        ("a.yml", "mfg: {nu: 0,05}", "decimal comma"),
        ("a.yml", "mfg:\n  n: 8\n\tnu: 1", "line 3: indentation mixes tabs"),
        ("a.yml", "a: &a {b: *a}", "alias"),
    ],
)
def test_refusals_name_file_and_cause(name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{re.escape(message)}"):
        parse_file(content, name)


def test_included_files_expand_in_place_and_prefer_their_own_folder():
    Path("sub").mkdir()
    Path("sub/near.yaml").write_text("a: near\nb: near")
    Path("near.yaml").write_text("a: wrong")
    Path("far.opts").write_text("-c far")
    text = "-a 0 -options_file near.yaml -b last -options_file far.opts"
    assert parse_file(text, "sub/run.opts") == {"a": "near", "b": "last", "c": "far"}


def test_yaml_scalars_survive_as_typed():
    text = "$$base: &base {tol: 1e-4, nt: 1}\nMFG:\n\tnt:\t010\n\t<<: *base\n\tn: [8, 4]\na: No\nb:"
    expected = {"mfg_tol": "1e-4", "mfg_nt": "010", "mfg_n": "8,4", "a": "false", "b": None}
    assert parse_file(text, "RUN.YAML") == expected


def test_mapping():
    Path("base.opts").write_text("-a 0 -z 9")
    given = {"options_file": Path("base.opts"), "-A": np.float64(0.1), "n": np.array([8, 4])}
    given |= {"on": np.True_, "flag": None, "pc": {"type": "LU"}}
    expected = {"z": "9", "a": "0.1", "n": "8,4", "on": "true", "flag": None, "pc_type": "lu"}
    assert parse_mapping(given) == expected


@pytest.mark.parametrize("options", [{"mfg_nu": 1j}, {"mfg nu": 1}, {3: 1}, {"ksp_rtol": "0,1"}])
def test_bad_mapping(options):
    with pytest.raises(InputError):
        parse_mapping(options)


@pytest.mark.parametrize("seed", range(40))
def test_any_way_of_saving_gives_the_same_options(seed):
    rng = random.Random(seed)
    expected = {f"model_p{i}": repr(rng.uniform(-1, 1) * 10.0**-i) for i in range(8)}
    line_end = rng.choice(["\n", "\r\n", "\r"])
    text = ""
    for name, value in expected.items():
        text += rng.choice("-–—−") + rng.choice([name, name.upper(), name + "\u200b"])
        text += rng.choice([" ", "\t", "=", " = ", "\xa0"])
        text += rng.choice(["{}", '"{}"', "“{}”"]).format(value.replace("-", rng.choice("-−")))
        text += rng.choice([" ", line_end, " # ν isn't 0" + line_end])
    assert parse_file(text.encode(rng.choice(ENCODINGS))) == expected


@pytest.mark.parametrize("name", ["a.opts", "a.yaml"])
def test_garbled_files_never_crash(name):
    rng = random.Random(0)
    pieces = ["-", "ab", "1", *" \n\t:=,#'\"[]{}&*!?é", ": ", "<<", "-prefix_push", "\x85"]
    for _ in range(300):
        try:
            parse_file("".join(rng.choices(pieces, k=rng.randint(0, 9))), name)
        except InputError as error:
            assert name in str(error)
