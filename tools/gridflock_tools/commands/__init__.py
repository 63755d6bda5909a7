"""One module for each word after `gridflock`.

A module with a function `command` is one command. In any other, each public function is a command
of that group, and its docstring is its help. A group of long commands is a package.
"""
