"""Check a household's evidence that its operator broke the contract. Exits with 1 if it fails."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from gridflock_protocol.limit.evidence import Evidence, verify
from gridflock_protocol.signing import parse_public_key
from gridflock_recordings.decoding import read_text
from gridflock_runtime.errors import InputError
from gridflock_tools.output import Result

_CLAIMS = {"curve": "Less energy than the curve", "promise": 'A broken "at least"'}


def command(
    file: Annotated[Path, typer.Argument(help="As `gridflock home evidence` saved it.")],
    public_key: Annotated[str, "KEY", "The operator's public key."],
) -> Result:
    try:
        key = parse_public_key(public_key)
    except InputError as error:
        raise InputError(f"--public-key {error}") from None
    try:
        evidence = Evidence.model_validate_json(read_text(file))
    except ValidationError:
        problem = "is no evidence file. Give one that `gridflock home evidence` saved."
        raise InputError(problem, file=file) from None
    verdicts, lines = [verify(breach, key) for breach in evidence.breaches], []
    for verdict in verdicts:
        finding = "NOT proven"
        if verdict.time is not None:
            finding = f"proven at {datetime.fromtimestamp(verdict.time, UTC):%Y-%m-%d %H:%M:%S} UTC"
        lines.append(f"{_CLAIMS[verdict.kind]}: {finding} ({verdict.remark}).")
    fields = {"breaches": [verdict.model_dump() for verdict in verdicts]}
    return Result(
        fields, lines or ["It claims no breach."], failed=not all(v.proven for v in verdicts)
    )
