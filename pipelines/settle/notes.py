"""Notes that point the reader of a settlement to particular events or units."""

import pandas as pd

from storage.export import first_few


def id_notes(ids_by_heading: dict[str, pd.Series]) -> list[str]:
    """Return a sentence for each heading that has any ids, naming the first few."""
    listed = ((heading, ids.drop_duplicates()) for heading, ids in ids_by_heading.items())
    return [f"{heading}: {first_few(ids)}." for heading, ids in listed if len(ids)]
