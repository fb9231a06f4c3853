"""Write tables as the plain CSV files that a study reads."""

from collections.abc import Iterable
from pathlib import Path

from scal.data.tables import Tables
from scal.storage import as_text, write_text

_OPTIONAL = ("cv", "method", "mean_length", "mean_weight")


def write_tables(
    tables: Tables, folder: Path | str, names: Iterable[str] | None = None, note: str = "", digits: int = 12
) -> list[Path]:
    """Write each table that has rows, or those in `names`, as NAME.csv, with `note` as a comment.

    A table in `tables.simulated` starts with a line that says so, which `load_tables` reads back.
    """
    paths = []
    for name in names or tables.present | tables.user:
        frame = tables.user[name] if name in tables.user else getattr(tables, name)
        unused = [
            column
            for column in _OPTIONAL
            if column in frame
            and name not in tables.user
            and (frame[column].isna() | frame[column].eq("")).all()
        ]
        label = ["SIMULATED data, not observations."] if name in tables.simulated else []
        comments = "".join(f"# {line}\n" for line in [*label, *note.splitlines()])
        frame = frame.drop(columns=unused)
        if "season" in frame:
            frame["season"] = frame["season"].where(frame["season"] > 0)
        texts = frame.select_dtypes(exclude="number")
        frame = frame.assign(**texts.map(as_text))
        paths.append(Path(folder) / f"{name}.csv")
        write_text(
            comments + frame.to_csv(index=False, float_format=f"%.{digits}g", lineterminator="\n"), paths[-1]
        )
    return paths
