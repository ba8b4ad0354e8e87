from setuptools import setup

NAME = "v2vd_gate"

setup(
    name=NAME,
    version="0.2.0",
    description="Limits a robot's velocity to what its v2vd daemon allows",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=[NAME],
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/config", ["config/gate.yaml"]),
        (f"share/{NAME}/launch", ["launch/gate.launch.xml"]),
    ],
    entry_points={"console_scripts": [f"gate = {NAME}.node:main"]},
)
