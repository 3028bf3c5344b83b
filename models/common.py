"""What the papers' scripts share: their options, and how they print and draw."""

import argparse
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import StringIO
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from spmlm_pymc import InputError

Tables = dict[str, pd.DataFrame]


def parser(description: str | None, name: str, *, draws: int = 2000) -> argparse.ArgumentParser:
    """The options of every script."""
    made = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    made.add_argument("--out", type=Path, default=Path("output", name), help="where to write (default: %(default)s)")
    made.add_argument("--draws", type=count, default=draws, help="in each chain (default: %(default)s)")
    made.add_argument("--seed", type=int, default=1, help="(default: %(default)s)")
    return made


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, not {text}")
    return int(text)


def sampling(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `fit`."""
    return {"draws": args.draws, "random_seed": args.seed, "progressbar": False}


def published(text: str) -> pd.DataFrame:
    """A table typed out with spaces between its cells, and labels in its first column."""
    return pd.read_csv(StringIO(textwrap.dedent(text)), sep=r"\s+", index_col=0, na_values="-").rename_axis(None)


def beside(ours: pd.DataFrame, theirs: pd.DataFrame, source: str = "paper") -> pd.DataFrame:
    """Our values for the rows and columns of their table, and then theirs."""
    return pd.concat({"ours": ours.loc[theirs.index, theirs.columns], source: theirs}, axis=1)


def say(text: str) -> None:
    print(f"\n{textwrap.fill(text, 110)}")


def show(title: str, table: pd.DataFrame, digits: int = 3) -> pd.DataFrame:
    say(title)
    print(table.to_string(float_format=lambda value: f"{value:z.{digits}f}", na_rep="-"))
    return table


@contextmanager
def figure(path: Path, credit: str, columns: int = 1, rows: int = 1, size: tuple[float, float] = (5.5, 5)) -> Iterator:
    """Axes of `size` inches each, which are then saved over the data's credit."""
    made = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    yield made.subplots(rows, columns)
    made.supxlabel(textwrap.fill(credit, int(17 * made.get_figwidth())), fontsize=7, color="0.4")
    path.parent.mkdir(parents=True, exist_ok=True)
    made.savefig(path, dpi=130)
    print(f"Drew {path}")


def run(main: Callable[[], Tables]) -> None:
    """Run a script, with its warnings and bad input as plain sentences."""
    warnings.formatwarning = lambda message, *_, **__: f"Note: {message}\n"
    try:
        main()
    except (InputError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None
