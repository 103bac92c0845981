"""Build the package from the facts in settings.ini."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import setup

settings = ConfigParser()
settings.read(Path(__file__).with_name("settings.ini"), encoding="utf-8")
package = settings["package"]


def requirements(text: str) -> list[str]:
    """One requirement for each entry; `[a,b]` stands for this package's extras a and b."""
    return [f"sds_nb{entry}" if entry.startswith("[") else entry for entry in text.split()]


setup(
    description=package["description"],
    license_expression=package["license"],
    python_requires=f">={package['min_python']}",
    install_requires=requirements(package["requirements"]),
    extras_require={name: requirements(text) for name, text in settings["extras"].items()},
)
