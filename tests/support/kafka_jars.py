"""Apache Kafka's jars, fetched once by Maven into the user's cache directory."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

# The newest release without KAFKA-20734, by which a killed broker can leave a commit unfinished.
VERSION = "4.2.2"
INSTALL = "Apache Kafka needs Java 17 or later and Maven: apt install default-jre-headless maven"

_COPY = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
_POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>streamcpd</groupId><artifactId>test-broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>{VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>"""


class MissingTool(Exception):
    """The message says what to install."""


def kafka_jars():
    """Return the directory that holds the broker's class path."""
    if _java_version() < 17:
        raise MissingTool(INSTALL)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamcpd"
    jars = cache / f"kafka-{VERSION}"
    if not jars.is_dir():
        _download(jars)
    return jars


def _java_version():
    if not shutil.which("java"):
        return 0
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    major = re.search(r'version "(\d+)', banner)
    return int(major[1]) if major else 0


def _download(jars):
    if not shutil.which("mvn"):
        raise MissingTool(INSTALL)
    jars.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=jars.parent) as scratch:
        Path(scratch, "pom.xml").write_text(_POM)
        command = ["mvn", "--quiet", "--batch-mode", _COPY, "-DoutputDirectory=jars"]
        maven = subprocess.run(command, cwd=scratch, capture_output=True, text=True, timeout=900)
        if maven.returncode:
            raise RuntimeError(f"Maven could not fetch Apache Kafka:\n{maven.stdout}{maven.stderr}")
        if not jars.is_dir():  # Another run may have finished first.
            Path(scratch, "jars").rename(jars)
