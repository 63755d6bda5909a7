"""An empty repository with this one's rules on what git ignores."""

import shutil
import subprocess
from pathlib import Path


def a_checkout(folder):
    subprocess.run(["git", "init", "-q", folder], check=True)
    shutil.copy(Path(__file__).parents[2] / ".gitignore", folder)
    subprocess.run(["git", "add", ".gitignore"], cwd=folder, check=True)
    return folder


def untracked(folder):
    listing = ["git", "ls-files", "--others", "--exclude-standard", "--directory"]
    return subprocess.check_output(listing, cwd=folder, text=True).split()
