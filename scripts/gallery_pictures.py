"""Draw the gallery's pictures from the very commands that its page gives."""

import io
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from mfgpetsc.plotting import plot_file

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
MOST_BYTES = 120_000


def commands() -> dict[str, list[str]]:
    """The arguments of Python, by the name of the app."""
    page = (DOCS / "gallery.md").read_text("utf-8")
    found = re.findall(r"^    python (apps/(\w+)\.py .*)$", page, re.MULTILINE)
    return {name: line.split() for line, name in found}


def save_small(figure: Figure, path: Path, dots_per_inch: int) -> None:
    """In full colour if that is light enough for the repository, and else with 256 colours."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=dots_per_inch)
    picture = Image.open(drawn).convert("RGB")
    picture.save(path, optimize=True)
    if path.stat().st_size >= MOST_BYTES:
        picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(path, optimize=True)
    print(f"wrote {path.relative_to(ROOT)}, {path.stat().st_size // 1000} kB")


def main(names: list[str]) -> None:
    known = commands()
    if unknown := set(names) - set(known):
        sys.exit(f"The gallery has no {min(unknown)}. Choose from: {', '.join(known)}.")
    (DOCS / "gallery").mkdir(exist_ok=True)
    for name in names or known:
        with tempfile.TemporaryDirectory() as folder:
            result = Path(folder, "result.h5")
            words = [sys.executable, *known[name], "-mfg_output", str(result), "-mfg_quiet"]
            if subprocess.run(words, cwd=ROOT, check=False).returncode:
                sys.exit(f"{name} was not solved, so its picture stays as it was.")
            figure = plot_file(result)
        save_small(figure, DOCS / "gallery" / f"{name}.png", 85)
        if name == "doublewell":
            figure.savefig(DOCS / "doublewell.png", dpi=120)


if __name__ == "__main__":
    main(sys.argv[1:])
