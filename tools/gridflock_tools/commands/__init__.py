"""One module for each word after `gridflock`.

A module with a function `command` is one command. In any other, each public function is a command
of that group, and its docstring is its help. A group of long commands is a package.

Parameters are typer's, with three shorthands. A dataclass stands for the flags that are its fields.
A command that returns a `Result` gains --json. And `Annotated[int, "Its help."]` is a flag. Before
its help may stand a "METAVAR", another "--name", a "$VARIABLE" or a range like (1, 65535). A flag
that is False by default is a switch with no --no- form, and a `datetime` is a day.
"""
