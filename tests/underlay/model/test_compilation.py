from underlay.model.kernels.compilation.cache import source_digest


def digest(package, **changed):
    sources = {
        "top": "from underlay.a.b import middle",
        "a/b/middle": "from underlay.a.b.c.deep import (\n    STEP,\n)",
        "a/b/c/deep": "STEP = 1",
        "unrelated": "STEP = 1",
    }
    for name, source in sources.items():
        path = package / f"{name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(changed.get(path.stem, source))
    return source_digest(package / "top.py", package)


def test_a_kernel_is_compiled_again_when_anything_that_it_imports_changes(tmp_path):
    assert digest(tmp_path / "before") != digest(tmp_path / "after", deep="STEP = 2")


def test_a_kernel_keeps_its_cache_in_another_folder_and_through_unrelated_changes(tmp_path):
    assert digest(tmp_path / "before") == digest(tmp_path / "after", unrelated="STEP = 2")
