"""Each pinned release, and its source from git's history. `pin.py` says how to add one."""

import os
import subprocess

import pytest
from compatibility.pin import RELEASES, unpack


@pytest.fixture(scope="session", params=sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)
def release(request):
    """The folder that `pin.py` wrote."""
    return request.param


@pytest.fixture(scope="session")
def released_source(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp(release.name)
    try:
        unpack(release.name, folder)
    except (OSError, subprocess.CalledProcessError):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs git, and the commit {release.name}")
    return folder
