"""The text of -help."""

from __future__ import annotations

import dataclasses
import itertools
import textwrap

from ..base.errors import InputError
from ..options.settings import Settings
from ..problem.game import has_plain_viscosity
from .model import Model

PETSC_OPTIONS = """\
PETSc:
  -options_file F                 read options from a file (plain or YAML); later ones win
  -snes_* -ksp_* -pc_* -mg_* -mat_*
                                  the space-time Newton solver; -snes_view shows it
  -hjb_* -fp_*                    the per-step solvers, such as -hjb_ksp_type
  -da_processors_x N              ranks along x, and likewise y and z
  -log_view, -options_left        a profile; the options that went unused"""


def shown(value: object) -> str:
    """A value as it would be typed."""
    if isinstance(value, tuple | list):
        return ",".join(map(shown, value))
    if isinstance(value, float):
        return f"{value:g}"
    return (
        "unset" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
    )


def _line(option: str, text: str, default: object) -> str:
    indent = " " * 34
    body = textwrap.fill(
        f"{text} [{shown(default)}]".strip(),
        100,
        initial_indent=indent,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )
    return f"  {option}\n{body}" if len(option) > 30 else f"  {option:<32}{body.lstrip()}"


def _problem_defaults(model: Model, dim: int | None) -> dict[str, object]:
    try:
        game = model.game(model.parameters({}), Settings(dim=dim))
    except InputError:  # A parameter without a default.
        return {}
    sizes = {"dim": game.box.dim, "n": game.box.shape, "nt": game.steps}
    return sizes | {
        "nu": game.nu if has_plain_viscosity(game) else "the model's",
        "horizon": game.horizon,
        "stationary": game.horizon is None,
    }


def help_text(model: Model, dim: int | None = None) -> str:
    lines = [model.doc.split("\n\n")[0], "", "Defaults are in brackets."]
    if model.own:
        lines += ["", "Model:"]
    for name, argument in model.own.items():
        default = "required" if argument.default is argument.empty else argument.default
        form = "" if isinstance(default, bool) else " X"
        lines.append(_line(f"-model_{name}{form}", model.help_for(name), default))
    defaults = _problem_defaults(model, dim)
    for group, fields in itertools.groupby(
        dataclasses.fields(Settings), lambda f: f.metadata["group"]
    ):
        lines += ["", f"{group}:"]
        for field in fields:
            option = f"-mfg_{field.name} {field.metadata['form']}".strip()
            lines.append(
                _line(option, field.metadata["help"], defaults.get(field.name, field.default))
            )
    return "\n".join([*lines, "", PETSC_OPTIONS]).lstrip()
