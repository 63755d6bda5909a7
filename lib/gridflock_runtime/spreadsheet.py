"""Users' text in a CSV file."""


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that begins like a formula. A leading ' keeps it text."""
    runs = cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{cell}" if runs else cell
