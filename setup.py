"""Package metadata, read by both pip and colcon."""

import re
from pathlib import Path

import numpy
from setuptools import Extension, find_packages, setup

NAME = "attitude_estimation"
NATIVE = Path(NAME, "kernels", "native")
COMPILED = Path(NAME, "compiled")
OPTIMISE = ["-O3", "-fno-strict-aliasing", "-fno-math-errno"]
# colcon --symlink-install runs a link to this file, from a folder without the README.
README = Path(__file__).resolve().with_name("README.md")


def shared(folder: str, pattern: str) -> tuple[str, list[str]]:
    return f"share/{NAME}/{folder}", sorted(map(str, Path(folder).glob(pattern)))


setup(
    name=NAME,
    version=re.findall(r'__version__ = "(.*)"', Path(NAME, "__init__.py").read_text("utf-8"))[0],
    description="Spacecraft attitude and rate estimation: a library, ROS 2 nodes and a simulator",
    long_description=README.read_text("utf-8"),
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["attitude_estimation*", "attitude_sim*"]),
    package_data={
        "": ["py.typed", "*.html", "*.js"],
        f"{NAME}.compiled": ["c/*", "c/*/*", "flight/*", "binding/sizes.h"],
    },
    # Optional: without a compiler, the Python that defines them serves.
    ext_modules=[
        Extension(
            f"{NAME}.kernels._native",
            sources=[str(NATIVE / "module.c")],
            depends=sorted(map(str, [*NATIVE.glob("*.h"), *COMPILED.glob("c/kernels/*.h")])),
            include_dirs=[numpy.get_include()],
            extra_compile_args=OPTIMISE,
            optional=True,
        ),
        Extension(
            f"{NAME}.compiled._core",
            sources=[str(COMPILED / "binding" / "module.c")],
            depends=sorted(map(str, COMPILED.rglob("*.h"))),
            include_dirs=[numpy.get_include()],
            # Python's own flags let integers wrap, which keeps loops from becoming vectors.
            extra_compile_args=[
                *OPTIMISE,
                "-g0",
                "-ffp-contract=off",
                "-fstrict-overflow",
                "-fno-wrapv",
            ],
            optional=True,
        ),
    ],
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        shared("launch", "*.launch.py"),
        shared("config/scenarios", "*.yaml"),
        shared("config/logs", "*.yaml"),
        shared("config/rviz", "*.rviz"),
    ],
    install_requires=[
        "jinja2>=3.0",
        "matplotlib>=3.6",
        "numpy>=1.26",
        "orjson>=3.8",
        "pyyaml>=6.0",
        "scipy>=1.11",
        "tqdm>=4.60",
        "transforms3d>=0.4.1",
    ],
    extras_require={
        "ros": ["ros-rclpy[fastrtps]==7.1.6", "ros-common-interfaces~=5.3.6"],
        "telemetry": [
            "backports.zstd; python_version < '3.14'",
            "lz4",
            "openpyxl",
            "ppigrf>=2.0",
            "pyerfa",
            "rosbags>=0.11",
            "sgp4",
        ],
        "dask": ["distributed"],
        "benchmarks": ["ahrs==0.4.0", "attipy==0.0.7", "filterpy", "particles", "vqf"],
        "dev": [
            "ccsds-ndm",
            "hypothesis",
            "mypy",
            "pytest",
            "pytest-xdist",
            "ruff",
            "types-PyYAML",
        ],
    },
    entry_points={
        "console_scripts": [
            "attitude-estimate = attitude_estimation.commands.cli:main",
            "attitude-sim = attitude_sim.commands.cli:main",
            "controller_node = attitude_sim.nodes:controller_node",
            "estimator_node = attitude_estimation.nodes:estimator_node",
            "recorder_node = attitude_sim.nodes:recorder_node",
            "sensor_node = attitude_sim.nodes:sensor_node",
            "simulator_node = attitude_sim.nodes:simulator_node",
            "visualizer_node = attitude_sim.nodes:visualizer_node",
        ]
    },
)
