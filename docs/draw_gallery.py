"""Cuts the gallery's pictures from those of the examples, which must have run into results/."""

import io
import re
import sys
from pathlib import Path

from PIL import Image

from threefold.studies.results.figure import taken_apart

MOST_BYTES = 80_000
# Example -> its panels, each by its file and the start of its title.
PANELS = {
    "terzaghi": [("profiles", "pressure"), ("history", "displacement.y")],
    "mandel": [("history", "pressure at probes"), ("profiles", "pressure")],
    "footing": [("fields", "|displacement|"), ("history", "displacement at plates")],
    "strip-footing": [("mesh", "mesh"), ("history", "displacement.y")],
    "well": [("profiles", "pressure, line aquifer"), ("profiles", "displacement.y, line surface")],
    "embankment": [("fields", "|displacement|"), ("history", "pressure at probes")],
    "pumping-test": [("history", "pressure at wells"), ("profiles", "pressure, line aquifer")],
    "tunnel": [("fields", "pressure"), ("history", "flux at drains")],
    "slope": [("mechanism", "|strain|"), ("mechanism", "|displacement|")],
    "cook": [("mesh", "mesh"), ("fields", "|stress|")],
    "heated-cavity": [("fields", "temperature"), ("fields", "|velocity|")],
    "rolls": [("fields", "temperature"), ("history", "heat_flux at boundaries")],
    "channel": [("fields", "|velocity|"), ("profiles", "velocity.x")],
    "filter": [("fields", "|velocity|"), ("fields", "pressure")],
    "lithiation": [("fields", "|stress|"), ("fields", "concentration")],
    "particle": [("fields", "concentration"), ("profiles", "concentration")],
}


def panel(path: Path, start: str) -> Image.Image:
    # PANELS leaves out the units, which stand in the middle of a title.
    bare = ((re.sub(r" \[.*?\]", "", title), png) for title, png in taken_apart(path))
    png = next(png for title, png in bare if title.startswith(start))
    return Image.open(io.BytesIO(png))


def draw(example: str) -> None:
    first, second = (panel(Path("results", example, f"{f}.png"), s) for f, s in PANELS[example])
    if first.width > 2 * first.height:
        whole = Image.new("RGB", (first.width, first.height + second.height), "white")
        whole.paste(first)
        whole.paste(second, (0, first.height))
    else:
        height = max(first.height, second.height)
        whole = Image.new("RGB", (first.width + second.width, height), "white")
        for left, each in ((0, first), (first.width, second)):
            whole.paste(each, (left, (height - each.height) // 2))
    path = Path(__file__).parent / "images" / f"{example}.png"
    for colours in range(256, 32, -32):
        whole.quantize(colours, dither=Image.Dither.NONE).save(path, optimize=True)
        if path.stat().st_size < MOST_BYTES:
            break


if __name__ == "__main__":
    for name in sys.argv[1:] or PANELS:
        draw(name)
