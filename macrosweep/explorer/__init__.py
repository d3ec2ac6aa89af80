"""One offline page on which to explore a run: a statistic over two axes, with sliders for the others."""

from __future__ import annotations

import base64
import hashlib
import os
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import jinja2
from jinja2.utils import htmlsafe_json_dumps
from xarray import Dataset

from macrosweep.explorer.contents import Contents
from macrosweep.export.files import output_path, replacing

# With the plotting library's 5 MB, the page then stays under 20 MB.
MAX_DATA_BYTES = 13_000_000
MAX_POINTS = 100_000


def write_explorer(
    ds: Dataset, path: str | os.PathLike[str], *, statistics: Sequence[str] = (), claims: Sequence[str] = ()
) -> Path:
    """Write the page. `statistics` replace the default ones, and `claims` add to the spec's [checks]."""
    from plotly.offline import get_plotlyjs

    target = output_path(path)
    contents = Contents(
        ds, *([each] if isinstance(each, str) else list(each) for each in (statistics, claims))
    )
    most = min(MAX_POINTS, contents.points_that_fit(MAX_DATA_BYTES))
    # Reasons and the names of cases take a space that is known only once they are read.
    while (
        len(data := htmlsafe_json_dumps(contents.thinned_to(most), allow_nan=False)) > MAX_DATA_BYTES
        and most > 1
    ):
        most = int(0.9 * most * MAX_DATA_BYTES / len(data))
    scripts = [get_plotlyjs(), (files(__name__) / "page.js").read_text("utf-8")]
    # The page may run these two scripts and no other, and may load nothing.
    hashes = [base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts]
    template = jinja2.Template((files(__name__) / "page.html").read_text("utf-8"), autoescape=True)
    page = template.render(name=contents.name, data=data, scripts=scripts, hashes=hashes)
    with replacing(target) as draft:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace", newline="\n")
    return target
