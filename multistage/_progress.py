"""A progress bar that is drawn only where someone can watch it."""

import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: int, description: str, show: bool) -> Iterator[Callable[[int], object]]:
    """Yield a function that moves the bar on by some steps. A log or a pipe gets no bar."""
    if not (show and (_on_terminal() or _in_notebook())):
        yield lambda steps: None
        return
    import tqdm

    # tqdm.auto would choose, but it warns in a notebook that has no widgets.
    widgets = _in_notebook() and importlib.util.find_spec("ipywidgets")
    module = importlib.import_module("tqdm.notebook") if widgets else tqdm
    with module.tqdm(total=total, desc=description) as bar:
        yield bar.update


def _on_terminal() -> bool:
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
