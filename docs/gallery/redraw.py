"""Runs the gallery's pages, and replaces their pictures with those that they draw.

In the root of a clone with the extra `test`: python -m docs.gallery.redraw [NAME...]
The page on parmest needs the executable `ipopt`, and keeps its picture without it.
"""

import shutil
import tempfile
import time
from pathlib import Path

import click

from tests.pages import GALLERY, needs_ipopt, run_page

PAGES = {page.stem: page for page in GALLERY}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(PAGES)))
def redraw(names: tuple[str, ...]) -> None:
    """Redraw the pictures of the pages named, or of all pages."""
    for name in names or PAGES:
        if needs_ipopt(PAGES[name]) and not shutil.which("ipopt"):
            click.echo(f"Left out {name}, which needs the executable ipopt.")
            continue
        picture, start = PAGES[name].with_suffix(".png"), time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            run_page(PAGES[name], folder)
            shutil.copyfile(Path(folder, picture.name), picture)
        click.echo(f"Drew {picture.name} in {time.process_time() - start:.0f} processor seconds.")


if __name__ == "__main__":
    redraw()
