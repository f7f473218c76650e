"""Links to the repository. They exist only if the build is given its address."""

import os
from typing import Any

from sphinx.application import Sphinx
from sphinx.config import Config


def configure(app: Sphinx, config: Config) -> None:
    """Read TRILEVEL_REPOSITORY, the repository's web address, and TRILEVEL_REVISION."""
    url = os.environ.get("TRILEVEL_REPOSITORY", "").rstrip("/").removesuffix(".git")
    config.myst_substitutions["repository"] = (
        f"[the repository]({url})" if url else "the repository"
    )
    if url:
        config.html_theme_options.update(
            repository_url=url,
            repository_branch=os.environ.get("TRILEVEL_REVISION") or "HEAD",
            use_repository_button=True,
            # Binder installs trilevel from environment.yml. Colab would open a notebook without it.
            launch_buttons={
                "binderhub_url": "https://mybinder.org",
                "notebook_interface": "jupyterlab",
            },
        )


def keep_launch_for_chapters(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: Any
) -> None:
    """A Markdown page may run code too, but JupyterLab would open it as plain text."""
    if context.get("page_source_suffix") != ".ipynb":
        buttons = context.get("header_buttons", [])
        buttons[:] = [button for button in buttons if button.get("label") != "launch-buttons"]
