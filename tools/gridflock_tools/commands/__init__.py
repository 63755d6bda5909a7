"""One module for each word after `gridflock`.

A module with a function `command` is one command. In any other, each public function is a command
of that group, and its docstring is its help. A group of long commands is a package.

Parameters are typer's, with three shorthands. `Annotated[int, "Its help."]` is a flag, and so is
`Annotated[Path, "FILE", "Its help."]`. A dataclass stands for the flags that are its fields. A
command that returns a `Result` gains --json.
"""
