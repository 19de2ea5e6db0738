import runpy
import sysconfig
import tomllib
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).resolve().parents[1]
METADATA = runpy.run_path(str(ROOT / "tools" / "package_metadata.py"))


@pytest.mark.parametrize(("pointer_bytes", "has_onnxruntime"), [(4, False), (8, True)])
def test_the_interpreter_decides_on_onnxruntime(monkeypatch, pointer_bytes, has_onnxruntime):
    monkeypatch.setattr(sysconfig, "get_config_var", {"SIZEOF_VOID_P": pointer_bytes}.get)
    dependencies = " ".join(METADATA["dependencies"]())
    assert ("onnxruntime" in dependencies) == has_onnxruntime
    assert "platform_machine" not in dependencies


def test_only_a_release_has_a_url_and_its_sdist_keeps_it(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("WIBREATH_RELEASE_URL", raising=False)
    assert METADATA["urls"]() == {}
    Path("PKG-INFO").write_text(
        "Name: wibreath\nProject-URL: Release, https://a.example/v1\n\nText"
    )
    assert METADATA["urls"]() == {"Release": "https://a.example/v1"}
    monkeypatch.setenv("WIBREATH_RELEASE_URL", "https://b.example/v2")
    assert METADATA["urls"]() == {"Release": "https://b.example/v2"}


def test_the_pis_extra_has_edf_and_nothing_that_needs_a_compiler():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["optional-dependencies"]["pi"] == ["wibreath[edf,flash,gateway]"]
    assert "wibreath[pi]" in (ROOT / "docs" / "wheels.md").read_text()


def test_only_the_kernels_use_their_private_modules():
    graph = grimp.build_graph("wibreath", cache_dir=None)
    private = [name for name in graph.modules if name.startswith("wibreath.kernels._")]
    users = {user for name in private for user in graph.find_modules_that_directly_import(name)}
    assert users and all(user.startswith("wibreath.kernels") for user in users)
