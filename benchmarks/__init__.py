"""Each module's `measure` returns its figures. Run one with `./run benchmark NAME`.

One that starts daemons or plugs is a coroutine, and is given a temporary folder.
"""
